import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it } from "vitest";
import * as z from "zod";
import { deskOn, isEventually, reply, said, slowReply, textsOf, until } from "../desk-kit.js";
import { answering, asks, failing, failureOf, held } from "../kit.js";
import { counted } from "../executor/lease-suite.js";

const paid = async (_, { waitFor }) => ({ log: [String(await waitFor("paid"))] });

/** Answers, notices, cancels and turns, from processes that may not own the run. */
export function commandSuite(openStore) {
  const desk = async (...args) => deskOn(await openStore(), ...args);

  describe("right after a switch, from a process that only stores,", () => {
    async function switched(second) {
      const slow = slowReply();
      const a = (state, ctx) =>
        textsOf(state).at(-1) === "1" ? slow.node(state) : second(state, ctx);
      const { open, store, errors } = await desk("a", { a });
      // It hears of the switch only by its poll, so the old turn is still running at the next call.
      const worker = open({ store: { ...store, listen: () => () => {} }, pollInterval: 150 });
      const front = open({ background: false });
      const chat = front.thread("t");
      worker.work();
      await chat.send(said("1"), { runId: "old" });
      await slow.reached;
      await chat.send(said("2"), { runId: "new", ifBusy: "switch" });
      return { front, chat, errors };
    }

    it("a cancel stops the new turn, whose message is kept", async () => {
      const { front, chat, errors } = await switched(held().node);
      expect(await chat.cancel()).toBe(true);
      const statuses = (await front.list()).map(({ status }) => status);
      expect([statuses, errors]).toEqual([["cancelled", "cancelled"], []]);
      expect(textsOf(await chat.state())).toEqual(["1", "Let me", "2"]);
    });

    it("a notice reaches the new turn", async () => {
      const { front, chat, errors } = await switched(paid);
      await chat.notify("paid", 80);
      expect([(await isEventually(front, "new", "done")).state.log, errors]).toEqual([["80"], []]);
    });
  });

  describe("calls that are not awaited", () => {
    it.each([
      ["the run", ({ runs }, at) => runs.notify("r", "paid", at)],
      ["the thread", ({ chat }, at) => chat.notify("paid", at)],
      [
        "either",
        ({ runs, chat }, at) => (at % 2 ? chat.notify("paid", at) : runs.notify("r", "paid", at)),
      ],
    ])("to %s bring ten notices in order", async (_, notify) => {
      async function a(_state, { waitFor }) {
        const log = [];
        while (log.length < 10) log.push(String(await waitFor("paid")));
        return { log };
      }
      const { runs } = await desk("a", { a });
      const chat = runs.thread("t");
      await runs.start({}, { runId: "r", threadId: "t" });
      await Promise.all(Array.from({ length: 10 }, (_, at) => notify({ runs, chat }, at)));
      expect((await isEventually(runs, "r", "done")).state.log.join("")).toBe("0123456789");
    });

    it.each([
      ["the thread", ({ chat }) => chat.cancel()],
      ["the run", ({ runs }) => runs.cancel("r")],
    ])("cancel %s, and then update the thread", async (_, cancel) => {
      const slow = held();
      const { runs } = await desk("a", { a: slow.node });
      const chat = runs.thread("t");
      await chat.send(said("1"), { runId: "r" });
      await slow.reached;
      expect(await Promise.all([cancel({ runs, chat }), chat.update(said("2"))])).toEqual([
        true,
        undefined,
      ]);
      expect(textsOf(await chat.state())).toEqual(["1", "2"]);
    });
  });

  describe.each([
    ["with a schema", z.boolean()],
    ["without one", undefined],
  ])("of two approvers of a question %s", (_, schema) => {
    const a = async (_, { interrupt }) => ({ log: [String(await interrupt("Pay?", { schema }))] });

    it.each(["answer", "resume"])(
      "the second, by %s, is refused before any worker has looked",
      async (by) => {
        const { runs, open } = await desk("a", { a });
        const [{ id }] = (await runs.start({}, { runId: "r" })).interrupts;
        const [one, other] = [open({ background: false }), open({ background: false })];
        await one.answer("r", { [id]: true });
        const no =
          by === "answer"
            ? other.answer("r", { [id]: false })
            : other.resume("r", { answers: { [id]: false } });
        expect((await failureOf(no)).code).toBe("UNKNOWN_INTERRUPT");
        await other.answer("r", { [id]: true });
        runs.work();
        expect((await runs.outcome("r")).state.log).toEqual(["true"]);
      },
    );

    it.each(["answer", "resume"])(
      "at once, one by %s, only the one who is acknowledged counts",
      async (by) => {
        const { runs, open, store } = await desk("a", { a });
        const [{ id }] = (await runs.start({}, { runId: "r" })).interrupts;
        const [one, other] = [open({ store: { ...store } }), open({ store: { ...store } })];
        const results = await Promise.allSettled([
          one.answer("r", { [id]: true }),
          by === "answer"
            ? other.answer("r", { [id]: false })
            : other.resume("r", { answers: { [id]: false } }),
        ]);
        const acknowledged = ["true", "false"].filter(
          (_, at) => results[at].status === "fulfilled",
        );
        expect((await isEventually(runs, "r", "done")).state.log).toEqual(acknowledged);
      },
    );
  });

  describe("a question's id", () => {
    it("is its run's own, also in a fork that has copied the question", async () => {
      const { runs } = await desk("a>b a>c>d", { b: asks });
      const [first, second] = [
        await runs.start({}, { runId: "1" }),
        await runs.start({}, { runId: "2" }),
      ];
      const afterStep = (await runs.history("1")).at(-1).stepId;
      const fork = await runs.fork("1", { runId: "3", afterStep });
      for (const runId of ["2", "3"])
        expect((await failureOf(runs.resume(runId, answering(first)))).code).toBe(
          "UNKNOWN_INTERRUPT",
        );
      for (const paused of [second, fork])
        expect((await runs.resume(paused.runId, answering(paused))).status).toBe("done");
    });
  });

  describe("a notice", () => {
    it("for a run that has failed is taken when that is resumed", async () => {
      const { runs, errors } = await desk("a>b", { a: failing(), b: paid });
      await failureOf(runs.start({}, { runId: "r" }));
      await runs.notify("r", "paid", 80);
      expect((await runs.get("r")).status).toBe("failed");
      expect([(await runs.resume("r")).state.log, errors]).toEqual([["a", "80"], []]);
    });

    it.each([
      ["its thread has kept it", { keepPartial: true }, () => {}],
      ["its thread has moved on", {}, (chat) => chat.update(said("later"))],
    ])("is refused by a failed run once %s", async (_, options, then) => {
      const { runs } = await desk("a", { a: failing() });
      await failureOf(runs.start({}, { runId: "r", threadId: "t", ...options }));
      await then(runs.thread("t"));
      expect((await failureOf(runs.notify("r", "paid"))).code).toBe("RUN_ENDED");
    });

    it.each([
      ["is done", (_, slow) => slow.release()],
      ["is cancelled", (runs) => runs.cancel("r")],
    ])("that came during the last step is reported when the run %s", async (_, end) => {
      const slow = held();
      const { runs, open, store, errors } = await desk("a", { a: slow.node });
      const deaf = open({ store: { ...store, listen: () => () => {} }, pollInterval: 600_000 });
      await deaf.submit({}, { runId: "r" });
      await slow.reached;
      await runs.notify("r", "paid", 80);
      await end(runs, slow);
      const expected = {
        code: "RUN_ENDED",
        runId: "r",
        message: expect.stringContaining('"paid"'),
      };
      await until(() => expect(errors).toMatchObject([expected]));
      slow.release();
    });
  });

  describe("a burst of switching sends", () => {
    async function callsFor(count) {
      const [store, counts] = counted(await openStore());
      const a = (state) => (textsOf(state).length === count ? reply(state) : new Promise(() => {}));
      const { open, errors } = deskOn(store, "a", { a });
      const runs = open({ pollInterval: 200 });
      const chat = runs.thread("t");
      const ids = await Promise.all(
        Array.from({ length: count }, (_, at) => chat.send(said(`${at}`), { ifBusy: "switch" })),
      );
      const { state } = await runs.outcome(ids.at(-1));
      expect([state.messages.length, errors]).toEqual([count + 1, []]);
      return Object.values(counts).reduce((sum, calls) => sum + calls);
    }

    it("makes store calls in proportion to its size", async () => {
      expect((await callsFor(200)) / (await callsFor(20))).toBeLessThan(15);
    });

    it("reports no error when its thread is deleted", async () => {
      const { runs, errors } = await desk("a", { a: held().node });
      const chat = runs.thread("t");
      await Promise.all(
        Array.from({ length: 20 }, () => chat.send(said("hi"), { ifBusy: "switch" })),
      );
      await chat.delete();
      await sleep(50);
      await runs.close();
      expect([await runs.list(), errors]).toEqual([[], []]);
    });
  });

  it("list() finds runs by when they last changed", async () => {
    const { runs } = await desk("a");
    await runs.start({}, { runId: "early" });
    await sleep(5);
    await runs.start({}, { runId: "late" });
    const { updatedAt } = await runs.get("late");
    const idsOf = async (query) => (await runs.list(query)).map(({ runId }) => runId);
    expect([await idsOf({ before: updatedAt }), await idsOf({ since: updatedAt })]).toEqual([
      ["early"],
      ["late"],
    ]);
  });
}
