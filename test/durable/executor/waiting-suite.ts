import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import * as z from "zod";
import { Desk, deskOn, isEventually, passTime, until } from "../desk-kit.js";
import { answering, asks, dump, failing, failureOf, graphOf, held, logs } from "../kit.js";

const DAY = 24 * 3_600_000;
const paid = async (_, { waitFor }) => ({ log: [String(await waitFor("paid"))] });

/** Questions, sleeps and notices in durable runs. `openStore` gives an empty store. */
export function waitingSuite(openStore) {
  const desk = async (...args) => deskOn(await openStore(), ...args);

  describe("an answer", () => {
    it("of 80 does not pay 8,000", async () => {
      const [proposals, pay] = [[80, 8000, 8000], vi.fn()];
      const a = async (_, { interrupt }) => {
        const refund = proposals.shift();
        if (await interrupt({ refund }, { key: "refund" })) pay(refund);
      };
      const { runs, open } = await desk("a", { a });
      const first = await runs.start({}, { runId: "r" });
      const second = await open().resume("r", answering(first, true));
      expect(second.interrupts).toEqual([
        { id: expect.any(String), node: "a", key: "refund", value: { refund: 8000 } },
      ]);
      expect(second.interrupts[0].id).not.toBe(first.interrupts[0].id);
      expect(pay).not.toHaveBeenCalled();
      await open().resume("r", answering(second, true));
      expect(pay.mock.calls).toEqual([[8000]]);
    });

    it("goes to its own question when the calls come in another order", async () => {
      const a = async (_, { once, interrupt }) => {
        const ask = async (action, ms) => {
          await once(action, () => sleep(ms));
          return `${action} ${await interrupt(action)}`;
        };
        return { log: await Promise.all([ask("read", 30), ask("wipe", 1)]) };
      };
      const { runs, open } = await desk("a", { a });
      const { interrupts } = await runs.start({}, { runId: "r" });
      const [read, wipe] = ["read", "wipe"].map((to) =>
        interrupts.find(({ value }) => value === to),
      );
      const half = await open().resume("r", { answers: { [read.id]: "yes" } });
      expect(half.interrupts).toEqual([wipe]);
      const { state } = await open().resume("r", { answers: { [wipe.id]: "no" } });
      expect(state.log).toEqual(["read yes", "wipe no"]);
    });

    const Verdict = z.object({ type: z.enum(["approve", "decline"]) });
    const review = async (_, { interrupt }) => ({
      log: [(await interrupt("?", { key: "k", schema: Verdict })).type],
    });

    it("with a typo is refused past retry and onError, and the corrected one is taken", async () => {
      const rescue = vi.fn();
      const { runs, open } = await desk("a", {
        a: [review, { retry: { count: 1, when: rescue }, onError: rescue }],
      });
      const paused = await runs.start({}, { runId: "r" });
      expect(paused.interrupts[0].schema.properties.type.enum).toEqual(["approve", "decline"]);
      const update = { log: ["edited"], messages: { role: "user", content: "once" } };
      const error = await failureOf(
        runs.resume("r", { ...answering(paused, { type: "aprove" }), update }),
      );
      expect(error).toMatchObject({ code: "INVALID_ANSWER", node: "a", runId: "r" });
      expect(await open().get("r")).toMatchObject({
        status: "paused",
        interrupts: [{ id: paused.interrupts[0].id, refused: expect.stringMatching(/^type: /) }],
      });
      const { state } = await open().resume("r", {
        ...answering(paused, { type: "approve" }),
        update,
      });
      expect([state.log, state.messages.length]).toEqual([["edited", "approve"], 1]);
      expect(rescue).not.toHaveBeenCalled();
    });

    it("that corrects a typo at once is taken, since the schema frees the question", async () => {
      const { runs } = await desk("a", { a: review });
      const [{ id }] = (await runs.start({}, { runId: "r" })).interrupts;
      await Promise.all(["aprove", "decline"].map((type) => runs.answer("r", { [id]: { type } })));
      expect((await runs.outcome("r")).state.log).toEqual(["decline"]);
    });

    it("counts once, and another is refused", async () => {
      const { runs, open } = await desk("a", { a: asks });
      const [{ id }] = (await runs.start({}, { runId: "r" })).interrupts;
      const front = open({ background: false });
      await Promise.all([front.answer("r", { [id]: 1 }), front.answer("r", { [id]: 1 })]);
      expect((await failureOf(front.answer("r", { [id]: 2 }))).code).toBe("UNKNOWN_INTERRUPT");
      runs.work();
      expect((await front.outcome("r")).state.log).toEqual(["a:1"]);
      await front.answer("r", { [id]: 1 });
      expect((await failureOf(front.answer("r", { [id]: 2 }))).code).toBe("RUN_ENDED");
    });

    it("from another process reaches a step beside a slow sibling, which is not disturbed", async () => {
      const slow = held();
      const c = (state, ctx) => ctx.once("k", () => slow.node(state, ctx));
      const { runs, open, calls } = await desk("a>b>b2 a>c", { b: asks, c });
      const outcome = runs.start({}, { runId: "r" });
      const other = open();
      await until(async () => expect((await other.get("r")).interrupts).toHaveLength(1));
      await other.answer("r", answering(await other.get("r")).answers);
      await until(() => expect(calls).toContain("b2"));
      slow.release();
      expect((await outcome).state.log).toEqual(["a", "c", "b:yes", "b2"]);
      expect(slow.signals).toHaveLength(1);
    });

    it.each([
      ["at the top", (node) => node],
      ["in a subgraph", (node, state) => graphOf("x>y", { x: node, y: () => {} }, { state })],
    ])("may come with an update, which a step %s sees and the thread keeps", async (_, place) => {
      const mail = async ({ to }, { interrupt }) => ({
        log: [`${await interrupt("Send it?", { key: "send" })} to ${to}`],
      });
      const { runs, open } = await desk("a>b>j a>c>j", {
        b: place(mail, Desk),
        c: () => ({ to: "stale" }),
        j: [({ to }) => ({ log: [to] }), { actionMode: "all" }],
      });
      const paused = await runs.start({ to: "old" }, { runId: "r", threadId: "t" });
      const request = { ...answering(paused, "sent"), update: { to: "new", log: ["edited"] } };
      const [done, again] = await Promise.all([
        runs.resume("r", request),
        runs.resume("r", request),
      ]);
      expect(done.state).toMatchObject({ to: "new", log: ["a", "edited", "sent to new", "new"] });
      expect([again.state, await open().thread("t").state()]).toEqual([done.state, done.state]);
      expect((await open().history("r")).at(-1).state).toEqual(done.state);
    });
  });

  describe("a deadline", () => {
    const patient = async (_, { interrupt }) => ({
      log: [
        await interrupt("?", { key: "k", timeout: 2 * DAY }).catch(
          ({ code }) => `escalated on ${code}`,
        ),
      ],
    });

    it("survives a restart, and rejects in the node", async () => {
      const { runs, open, calls } = await desk("a", { a: patient });
      const [{ until: due }] = (await runs.start({}, { runId: "r" })).interrupts;
      passTime(DAY);
      const next = open();
      next.work();
      expect((await next.resume("r")).interrupts).toMatchObject([{ until: due }]);
      expect(calls).toEqual(["a"]);
      passTime(DAY);
      expect((await isEventually(next, "r", "done")).state.log).toEqual(["escalated on TIMEOUT"]);
    });

    it.each([
      [DAY, "yes"],
      [3 * DAY, "escalated on TIMEOUT"],
    ])(
      "is judged by when the answer came, after %i ms, however late a process looks",
      async (ms, result) => {
        const { runs, open } = await desk("a", { a: patient });
        const paused = await runs.start({}, { runId: "r" });
        passTime(ms);
        await open({ background: false }).answer("r", answering(paused).answers);
        passTime(9 * DAY);
        expect((await runs.resume("r")).state.log).toEqual([result]);
      },
    );

    it("of a sleep may be years away", async () => {
      const time = new Date(Date.now() + 4000 * DAY);
      const { runs, open } = await desk("a>b", { a: (_, ctx) => ctx.sleep(time) });
      const waits = [{ node: "a", until: time.getTime() }];
      expect(await runs.start({}, { runId: "r" })).toMatchObject({
        status: "paused",
        interrupts: [],
        waits,
      });
      expect(await open().get("r")).toMatchObject({ waits, wakeAt: time.getTime() });
      expect(await open().outcome("r")).toMatchObject({ waits });
      runs.work();
      passTime(4000 * DAY);
      expect((await isEventually(runs, "r", "done")).state.log).toEqual(["b"]);
    });

    it("of a retry's delay survives a restart, and does not pause the run", async () => {
      const [a, attempts] = [failing(), []];
      const node = (state, ctx) => (attempts.push([ctx.attempt, Date.now()]), a(state, ctx));
      const { runs, open } = await desk("a", { a: [node, { retry: { count: 1, delay: 400 } }] });
      await runs.submit({}, { runId: "r" });
      await until(() => expect(attempts).toHaveLength(1));
      await runs.close();
      const next = open();
      next.work();
      expect((await next.outcome("r")).status).toBe("done");
      expect(attempts.map(([attempt]) => attempt)).toEqual([1, 2]);
      expect(attempts[1][1] - attempts[0][1]).toBeGreaterThanOrEqual(395);
    });
  });

  describe("a notice", () => {
    it("that comes early, and twice under one id, is taken once", async () => {
      const slow = held();
      const c = (_, { waitFor }) =>
        waitFor("paid", { timeout: 0 }).then(
          (n) => ({ log: [`again ${n}`] }),
          () => ({ log: ["no more"] }),
        );
      const { runs, open } = await desk("a>b>c", { a: slow.node, b: paid, c });
      const outcome = open({ pollInterval: 600_000 }).start({}, { runId: "r" });
      await slow.reached;
      for (const amount of [80, 81]) await runs.notify("r", "paid", amount, { id: "hook" });
      slow.release();
      expect((await outcome).state.log).toEqual(["a", "80", "no more"]);
      await runs.notify("r", "paid", 80, { id: "hook" });
      expect((await failureOf(runs.notify("r", "paid", 1))).code).toBe("RUN_ENDED");
    });

    it("is kept over pauses, and taken oldest first", async () => {
      const { runs, open } = await desk("a>b>c", { a: asks, b: paid, c: paid });
      const paused = await runs.start({}, { runId: "r" });
      for (const amount of [1, 2]) await open().notify("r", "paid", amount);
      expect(await runs.outcome("r")).toEqual(paused);
      await runs.answer("r", answering(paused).answers);
      expect((await runs.outcome("r")).state.log).toEqual(["a:yes", "1", "2"]);
    });

    it("that does not fit is dropped and reported, and the wait stays open", async () => {
      const a = async (_, { waitFor }) => ({
        log: [await waitFor("paid", { schema: z.string() })],
      });
      const { runs, errors } = await desk("a", { a });
      await runs.start({}, { runId: "r" });
      await runs.notify("r", "paid", 5);
      expect((await runs.outcome("r")).waits).toEqual([{ node: "a", name: "paid" }]);
      await runs.notify("r", "paid", "five");
      expect((await runs.outcome("r")).state.log).toEqual(["five"]);
      expect(errors).toMatchObject([{ code: "INVALID_ANSWER", runId: "r", node: "a" }]);
    });

    it("is not taken by a wait that has lost its race, whose node works on", async () => {
      const slow = held();
      const a = async (state, ctx) => {
        const winner = await Promise.race([
          ctx.waitFor("paid").then(() => "paid"),
          ctx.sleep(DAY).then(() => "late"),
        ]);
        await slow.node(state, ctx);
        return { log: [winner] };
      };
      const { runs } = await desk("a>b", { a, b: paid });
      await runs.start({}, { runId: "r" });
      passTime(DAY);
      const outcome = runs.resume("r");
      await slow.reached;
      await runs.notify("r", "paid", 80);
      await sleep(30);
      slow.release();
      expect((await outcome).state.log).toEqual(["late", "80"]);
    });

    it("may be asked for before the work that brings it about, which is not cut short", async () => {
      const wasCutShort = [];
      const a = async (_, { waitFor, signal }) => {
        const payment = waitFor("paid");
        await sleep(10);
        wasCutShort.push(signal.aborted);
        return { log: [await payment] };
      };
      const { runs } = await desk("a", { a });
      const { waits } = await runs.start({}, { runId: "r" });
      expect([waits, wasCutShort]).toEqual([[{ node: "a", name: "paid" }], [false]]);
      await runs.notify("r", "paid", "80");
      expect((await runs.outcome("r")).state.log).toEqual(["80"]);
    });

    it("whose wait times out before the node awaits it leaves no unhandled rejection", async () => {
      const a = async (_, { waitFor }) => {
        const payment = waitFor("paid", { timeout: 0 });
        await sleep(20);
        return { log: [await payment.catch(({ code }) => code)] };
      };
      const onUnhandled = vi.fn();
      process.on("unhandledRejection", onUnhandled);
      onTestFinished(() => void process.off("unhandledRejection", onUnhandled));
      const { runs, graph } = await desk("a", { a });
      const states = [(await runs.start({})).state, await graph.run({})];
      expect(states.map(({ log }) => log)).toEqual([["TIMEOUT"], ["TIMEOUT"]]);
      expect(onUnhandled).not.toHaveBeenCalled();
    });

    it("wakes one of the steps that wait for its name", async () => {
      const { runs, calls } = await desk("a>b a>c a>d", { b: paid, c: paid, d: paid });
      await runs.start({}, { runId: "r" });
      await runs.notify("r", "paid", 1);
      const { state, waits } = await runs.outcome("r");
      expect([state.log, waits.length, calls.join("")]).toEqual([["a", "1"], 2, "abcdb"]);
    });
  });

  it("keeps an error's status, code and request id, and a plain object's words", async () => {
    const limited = Object.assign(new Error("Slow down"), {
      status: 429,
      code: "rate_limit",
      request_id: "req_1",
      headers: { authorization: "secret" },
    });
    const a = ({ to }) => Promise.reject(to === "sdk" ? limited : { error: { message: "quota" } });
    const { runs, open, store } = await desk("a", { a });
    for (const to of ["sdk", "plain"]) await failureOf(runs.start({ to }, { runId: to }));
    expect((await open().get("sdk")).error.cause).toMatchObject({
      status: 429,
      code: "rate_limit",
      request_id: "req_1",
    });
    expect((await open().get("plain")).error.message).toContain("quota");
    expect(JSON.stringify(await dump(store))).not.toContain("secret");
  });

  describe("the background", () => {
    it("runs one id once, with the context that its metadata makes", async () => {
      const a = (_, { context, threadId }) => ({ log: [context, threadId] });
      const { open, calls } = await desk("a", { a });
      const runs = open({ context: async ({ runId, metadata }) => `${runId} of ${metadata.user}` });
      const options = { runId: "r", threadId: "t", metadata: { user: "u" } };
      expect(await Promise.all([runs.submit({}, options), runs.submit({}, options)])).toEqual([
        "r",
        "r",
      ]);
      expect([(await runs.outcome("r")).state.log, calls]).toEqual([["r of u", "t"], ["a"]]);
    });

    it("wakes no timer without work(), not even one that is due at the pause", async () => {
      const store = await openStore();
      const append = async (runId, commit) => (
        commit.wakeAt && passTime(DAY),
        store.append(runId, commit)
      );
      const { runs } = deskOn({ ...store, append }, "a", { a: (_, ctx) => ctx.sleep(DAY) });
      await runs.start({}, { runId: "r" });
      await sleep(30);
      expect((await runs.get("r")).status).toBe("paused");
    });

    it("takes up only its own graph's runs, under its cap", async () => {
      let [now, peak] = [0, 0];
      const a = async () => {
        peak = Math.max(peak, ++now);
        await sleep(20);
        now--;
      };
      const { runs, open, store } = await desk("a", { a });
      const front = open({ background: false });
      const ids = await Promise.all(Array.from({ length: 20 }, () => front.submit({})));
      const header = await store.read(ids[0], 0);
      const strangers = [{ graph: "other" }, {}, { graph: "desk", queue: "jobs" }];
      for (const [at, own] of strangers.entries()) {
        await store.create(
          { runId: `${at}`, token: "t", threadId: null, queue: null, status: "queued", ...own },
          header,
        );
      }
      runs.work({ concurrency: 3 });
      await Promise.all(ids.map((id) => front.outcome(id)));
      expect([peak, (await front.list({ status: "queued" })).length]).toEqual([3, 3]);
    });

    it("leaves a run that has lost its owner alone with recover: false", async () => {
      const { runs, open, store } = await desk("a>b", { b: asks });
      await runs.start({}, { runId: "whole" });
      const crashed = {
        runId: "r",
        token: "t",
        threadId: null,
        queue: null,
        graph: "desk",
        status: "running",
      };
      await store.create(crashed, (await store.read("whole", 0)).slice(0, 3));
      open().work({ recover: false });
      await sleep(50);
      expect((await store.get("r")).length).toBe(3);
      runs.work();
      expect((await runs.outcome("r")).interrupts).toHaveLength(1);
    });

    it("lets a running step commit at close(), and the next work() repeats none", async () => {
      const slow = held();
      const { runs, open, calls } = await desk("a>b>c", { b: slow.node });
      await runs.submit({}, { runId: "r" });
      await slow.reached;
      const [waiting, closing] = [failureOf(runs.outcome("r")), runs.close()];
      slow.release();
      await closing;
      expect([(await waiting).code, (await runs.get("r")).status, calls]).toEqual([
        "ABORTED",
        "queued",
        ["a", "b"],
      ]);
      open().work();
      expect([(await open().outcome("r")).state.log, calls]).toEqual([
        ["a", "b", "c"],
        ["a", "b", "c"],
      ]);
    });

    it("reports a failure that reaches no caller", async () => {
      const { runs, errors } = await desk("a", { a: failing(2, logs) });
      await failureOf(runs.outcome(await runs.submit({}, { runId: "heard" })));
      await runs.submit({}, { runId: "unheard" });
      await until(() => expect(errors).toMatchObject([{ code: "NODE_FAILED", runId: "unheard" }]));
    });

    it("finds runs by metadata, newest first", async () => {
      const { runs } = await desk("a");
      for (const runId of ["1", "2", "3"])
        await runs.start({}, { runId, metadata: { user: runId === "2" ? "b" : "a" } });
      const found = await runs.list({ metadata: { user: "a" }, order: "newest" });
      expect(found.map(({ runId }) => runId)).toEqual(["3", "1"]);
    });
  });
}
