import { describe, expect, it } from "vitest";
import { removeMessages } from "rxfabric";
import { Desk, deskOn, isEventually, reply, said, slowReply, textsOf } from "../desk-kit.js";
import { answering, asks, brief, collect, failing, failureOf, graphOf, held } from "../kit.js";

/** `runs.thread`, `ifBusy` and `keepPartial`. `allText` gives all that the store's rows hold. */
export function threadSuite(openStore, allText) {
  async function chatOn(...args) {
    const desk = deskOn(await openStore(), ...args);
    const chat = desk.runs.thread("t");
    const turn = async (text, options) => desk.runs.outcome(await chat.send(said(text), options));
    return {
      ...desk,
      chat,
      turn,
      texts: async () => textsOf(await desk.open().thread("t").state()),
    };
  }

  describe("a turn that is stopped", () => {
    const refund = () => ({ log: ["refunded"] });
    async function* model() {
      yield { log: ["half a thought"] };
      throw new Error("The model is down");
    }

    it.each([
      ["at the top", "tool>model", { tool: refund, model }],
      [
        "in a subgraph",
        "agent",
        { agent: graphOf("tool>model", { tool: refund, model }, { state: Desk }) },
      ],
    ])(
      "by a failure %s leaves its input and committed steps, and is over",
      async (_, edges, nodes) => {
        const { runs, chat, turn } = await chatOn(edges, nodes);
        const error = await failureOf(turn("refund me", { runId: "r" }));
        const state = await chat.state();
        expect([state.log, textsOf(state)]).toEqual([["refunded"], ["refund me"]]);
        expect([error.state, (await runs.get("r")).state]).toEqual([state, state]);
        expect((await failureOf(runs.resume("r"))).code).toBe("RUN_ENDED");
      },
    );

    it.each(["here", "elsewhere"])(
      "by a cancel %s leaves the text in flight too",
      async (where) => {
        const slow = slowReply();
        const { chat, open, runs } = await chatOn("a>b", { b: slow.node });
        await chat.send(said("1"), { runId: "r" });
        await slow.reached;
        expect(await (where === "here" ? chat : open().thread("t")).cancel()).toBe(true);
        const state = await chat.state();
        expect([state.log, textsOf(state)]).toEqual([["a"], ["1", "Let me"]]);
        expect((await collect(runs.events$("r"))).at(-1)).toMatchObject({
          status: "cancelled",
          state,
        });
        expect(await chat.cancel()).toBe(false);
      },
    );

    it("in a process that stays silent is folded in its place after five seconds", async () => {
      const slow = slowReply();
      const { chat, open, runs, texts, store } = await chatOn("a>b", { b: slow.node });
      const deaf = { ...store, listen: () => () => {} };
      await open({ store: deaf, pollInterval: 600_000, lease: 600_000 })
        .thread("t")
        .send(said("1"), { runId: "r" });
      await slow.reached;
      const cancel = chat.cancel();
      await expect.poll(async () => (await runs.get("r")).inbox).toBeDefined();
      expect((await failureOf(open().thread("t").update({ to: "x" }))).heldBy).toBe("r");
      expect(await cancel).toBe(true);
      slow.release();
      expect([await texts(), (await chat.state()).log]).toEqual([["1"], ["a"]]);
    });

    it("while paused, or before it has begun, has its questions withdrawn and its input kept", async () => {
      const { chat, open, runs, turn, texts } = await chatOn("a", { a: asks });
      const paused = await turn("1", { runId: "r" });
      await chat.cancel();
      expect((await runs.get("r")).interrupts).toEqual([]);
      expect((await failureOf(chat.answer(answering(paused).answers))).code).toBe("RUN_ENDED");
      const unbegun = await open({ background: false }).thread("t").send(said("2"));
      await chat.cancel();
      expect([await texts(), textsOf((await runs.get(unbegun)).state)]).toEqual([
        ["1", "2"],
        ["1", "2"],
      ]);
    });

    it("by its context function leaves its input", async () => {
      const { open, texts } = await chatOn("a");
      const runs = open({ context: () => Promise.reject(new Error("no database")) });
      const error = await failureOf(runs.outcome(await runs.thread("t").send(said("1"))));
      expect(error.message).toMatch(/makes the context of run .* failed: no database/);
      expect(await texts()).toEqual(["1"]);
    });

    it("at once by its caller still leaves its input", async () => {
      const { runs, texts } = await chatOn("a", { a: held().node });
      const options = { runId: "r", threadId: "t", keepPartial: true };
      runs.start$(said("1"), options).subscribe().unsubscribe();
      expect([(await runs.get("r")).status, await texts()]).toEqual(["cancelled", ["1"]]);
    });
  });

  describe("messages that come during a reply", () => {
    it.each([
      ["enqueue", ["1", "Let me", "re 1", "2", "re 2", "3", "re 3", "4", "re 4"]],
      ["switch", ["1", "Let me", "2", "3", "4", "re 1+2+3+4"]],
    ])("with %s, sent here or elsewhere", async (ifBusy, expected) => {
      for (const isElsewhere of [false, true]) {
        const slow = slowReply();
        // Only the last of the switching turns is to get an answer out.
        const a = (state) =>
          ifBusy === "switch" && "23".includes(textsOf(state).at(-1))
            ? held().node(state, {})
            : slow.node(state);
        const { runs, chat, open, texts, errors } = await chatOn("a", { a });
        runs.work();
        await chat.send(said("1"));
        await slow.reached;
        const sender = isElsewhere ? open({ background: false }).thread("t") : chat;
        const ids = await Promise.all(
          ["2", "3", "4"].map((text) => sender.send(said(text), { ifBusy })),
        );
        if (ifBusy === "enqueue") slow.release();
        await runs.outcome(ids.at(-1));
        expect([await texts(), errors]).toEqual([expected, []]);
        await chat.delete();
        await runs.close();
      }
    });

    it("do not overtake a start() that was not awaited, nor does that an update()", async () => {
      const { runs, chat, turn, texts } = await chatOn("a", { a: reply });
      await Promise.all([
        chat.update(said("1")),
        runs.start(said("2"), { threadId: "t" }),
        turn("3"),
      ]);
      expect(await texts()).toEqual(["1", "2", "re 1+2", "3", "re 3"]);
    });

    it("with reject name the holder", async () => {
      const { runs, turn } = await chatOn("a", { a: asks });
      await turn("1", { runId: "r" });
      for (const refused of [
        () => turn("2", { ifBusy: "reject" }),
        () => runs.start({}, { threadId: "t" }),
      ]) {
        expect(await failureOf(refused())).toMatchObject({ code: "THREAD_BUSY", heldBy: "r" });
      }
    });

    it("through start wait their turn, and run with their caller's options", async () => {
      const slow = held();
      const a = (state, ctx) => (ctx.context ? { log: [ctx.context] } : slow.node(state, ctx));
      const { runs } = await chatOn("a", { a });
      runs.work();
      const first = runs.start({}, { threadId: "t" });
      await slow.reached;
      const options = { threadId: "t", ifBusy: "enqueue" };
      const second = collect(runs.start$({}, { ...options, context: "2" }));
      const third = runs.start({}, { ...options, context: "3" });
      await expect.poll(() => runs.list({ status: "queued" })).toHaveLength(2);
      slow.release();
      expect([(await first).state.log, (await third).state.log]).toEqual([["a"], ["a", "2", "3"]]);
      expect(brief(await second)).toEqual([
        "run-start",
        "node-start a",
        "delta a",
        "node-end a",
        "run-end done",
      ]);
    });

    it.each(["cancel", "delete"])(
      "leave the line at a %s, and go on at that of the holder",
      async (method) => {
        const { runs, chat, turn, texts } = await chatOn("a", {
          a: (state, ctx) =>
            state.messages.at(-1).content === "1" ? asks(state, ctx) : reply(state),
        });
        await turn("1", { runId: "1", keepPartial: false });
        for (const runId of ["2", "3"]) await chat.send(said(runId), { runId });
        for (const runId of ["2", "1"]) await runs[method](runId);
        await runs.outcome("3");
        expect(await texts()).toEqual(["3", "re 3"]);
      },
    );
  });

  describe("a thread's answer", () => {
    it("from a stale tab answers nothing", async () => {
      const { chat, runs, turn } = await chatOn("a", { a: asks });
      const stale = answering(await turn("1", { runId: "1" })).answers;
      await chat.answer(stale);
      await runs.outcome("1");
      await chat.answer(stale);
      const paused = await turn("2", { runId: "2" });
      expect((await failureOf(chat.answer(stale))).code).toBe("UNKNOWN_INTERRUPT");
      expect(await runs.outcome("2")).toEqual(paused);
    });

    it("reaches a run that start() made, and names only a run of its own", async () => {
      const { chat, runs } = await chatOn("a", { a: asks });
      const { answers } = answering(await runs.start({}, { runId: "r", threadId: "t" }));
      await runs.start({}, { runId: "other", threadId: "u" });
      expect((await failureOf(chat.answer(answers, { runId: "other" }))).code).toBe("UNKNOWN_RUN");
      await chat.answer(answers);
      await isEventually(runs, "r", "done");
    });
  });

  describe("a thread's notice", () => {
    it("that comes again during a later turn is not taken again", async () => {
      const a = async (_, { waitFor }) => ({ log: [await waitFor("paid")] });
      const { chat, runs, turn } = await chatOn("a", { a });
      for (const runId of ["1", "2"]) await chat.send({}, { runId });
      await chat.notify("paid", "first", { id: "hook 1" });
      await runs.outcome("1");
      await chat.notify("paid", "first", { id: "hook 1" });
      await chat.notify("paid", "second", { id: "hook 2" });
      expect((await runs.outcome("2")).state.log).toEqual(["first", "second"]);
      await turn("3", { runId: "3" });
      await chat.notify("paid", "first", { id: "hook 1" });
      expect((await runs.get("3")).inbox).toBeUndefined();
    });
  });

  describe("a thread's state", () => {
    it("changes in the order of the calls, awaited or not", async () => {
      const { chat, runs, texts } = await chatOn("a", { a: reply });
      const [, wasCancelled, runId] = await Promise.all([
        chat.update(said("1")),
        chat.cancel(),
        chat.send(said("2")),
      ]);
      await runs.outcome(runId);
      expect([wasCancelled, await texts()]).toEqual([false, ["1", "2", "re 1+2"]]);
      const [, , state] = await Promise.all([
        chat.rewind(runId),
        chat.update(said("3")),
        chat.state(),
      ]);
      expect(textsOf(state)).toEqual(["1", "3"]);
    });

    it("goes back to before a turn, in place or as a copy", async () => {
      let count = 0;
      const a = () => ({ messages: { role: "assistant", content: `answer ${++count}` } });
      const { chat, runs, turn, texts } = await chatOn("a", { a });
      const [first, last] = [await turn("1"), await turn("2")];
      const copy = await chat.copy("u", { before: last.runId });
      await chat.rewind(last.runId);
      await turn("2");
      expect(await texts()).toEqual(["1", "answer 1", "2", "answer 3"]);
      expect(textsOf(await copy.state())).toEqual(["1", "answer 1"]);
      expect((await runs.get(last.runId)).state).toEqual(last.state);
      expect((await failureOf(chat.copy("u"))).code).toBe("THREAD_EXISTS");
      expect((await failureOf(copy.rewind(last.runId))).code).toBe("UNKNOWN_RUN");
      await chat.rewind(first.runId);
      expect(await texts()).toEqual([]);
    });

    it("is imported, and forgets a message for good", async () => {
      const { chat, turn, texts, store } = await chatOn("a", { a: () => ({ log: ["turn"] }) });
      expect(await chat.state()).toBeUndefined();
      await chat.update(said("imported"));
      const { state } = await turn("my password");
      await chat.update({ messages: removeMessages(state.messages[1].msg_id) });
      expect(await allText(store)).toContain("my password");
      await chat.prune();
      expect(await allText(store)).not.toContain("my password");
      expect((await turn("next")).state.log).toEqual(["turn", "turn"]);
      expect(await texts()).toEqual(["imported", "next"]);
    });

    it("takes updates that come at once", async () => {
      const { open, chat } = await chatOn("a");
      await Promise.all(
        ["1", "2", "3"].map((text) =>
          open()
            .thread("t")
            .update({ log: [text] }),
        ),
      );
      expect((await chat.state()).log.toSorted()).toEqual(["1", "2", "3"]);
    });

    it("becomes the result of a fork", async () => {
      const { runs, turn, texts, open } = await chatOn("a>b", { b: reply });
      const [first] = [await turn("1"), await turn("2")];
      const { stepId } = (await runs.history(first.runId)).find(({ node }) => node === "a");
      const fork = await runs.fork(first.runId, {
        afterStep: stepId,
        update: said("edit"),
        threadId: "t",
      });
      expect(await texts()).toEqual(["1", "edit", "re 1+edit"]);
      expect((await open().get(fork.runId)).state).toEqual(fork.state);
    });

    it("does not change while a run holds it, and goes with delete()", async () => {
      const { chat, runs, turn } = await chatOn("a>b", { a: failing(0), b: asks });
      await turn("1", { runId: "r" });
      for (const change of [
        () => chat.update({ to: "x" }),
        () => chat.rewind("r"),
        () => chat.prune(),
      ]) {
        expect(await failureOf(change())).toMatchObject({ code: "THREAD_BUSY", heldBy: "r" });
      }
      await chat.delete();
      expect([await chat.state(), await runs.list()]).toEqual([undefined, []]);
    });
  });
}
