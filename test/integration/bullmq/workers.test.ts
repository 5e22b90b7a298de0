import { Redis } from "ioredis";
import { END, GraphBuilder, append, appendMessages, defineState, replace } from "rxfabric";
import { runQueue, runWorker } from "rxfabric/bullmq";
import { durable, memoryStore } from "rxfabric/durable";
import { filter, firstValueFrom, lastValueFrom, toArray } from "rxjs";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import * as z from "zod";
import { until, useServers } from "../fleet/fleet.js";
import { LOG, graph } from "../fleet/graphs.js";

const { servers, openFleet } = useServers();

const failureOf = (promise) => promise.then(expect.unreachable, (error) => error);

/** A worker in the test's own process. */
function workHere({ address, store }, ownGraph, options = {}) {
  const worker = runWorker(ownGraph, { ...address, store, context: "here", ...options });
  onTestFinished(() => worker.close());
  return worker;
}

function gate() {
  let open;
  return { opened: new Promise((resolve) => (open = resolve)), open: () => open() };
}

const Log = defineState({ log: append(z.string()), value: z.unknown() });
const oneNode = (node, name = "only") =>
  new GraphBuilder(Log).addNode(name, node).setEntryPoint(name).build();
const ask = async (_, { node, interrupt }) => ({ log: [`${node}: ${await interrupt(node)}`] });
const isEndOf = (name) => (event) => event.type === "node-end" && event.node === name;

describe.each([
  ["Postgres", false],
  ["SQLite", true],
])("workers on %s", (_, onSqlite) => {
  it("pause a run on one worker, hold none, and resume it on another", async () => {
    const { startWorker, queue, expectDone } = await openFleet({ onSqlite });
    const first = startWorker({ concurrency: 1 });
    const runId = await queue.submit({ seed: 5, trouble: "ask" });
    const { status, interrupts } = await queue.outcome(runId);
    expect([status, interrupts]).toMatchObject(["paused", [{ node: "risk", value: "Go on?" }]]);
    await expectDone(await queue.submit({ seed: 6 }), 6);
    await first.close();

    const second = startWorker();
    await queue.resume(runId, { answers: { [interrupts[0].id]: "yes" } });
    const { workers, answer } = await expectDone(runId, 5);
    expect([answer, workers.at(-2), workers.at(-1)]).toEqual(["yes", first.name, second.name]);
  });

  it("let running steps commit at close(), and hand their runs on", async () => {
    const { startWorker, queue, store, expectDone } = await openFleet({ onSqlite });
    const first = await startWorker({ isTalkative: true }).ready;
    const runId = await queue.submit({ seed: 2, wait: 400 });
    await until(() => expect(first.started.length).toBeGreaterThan(1));
    expect(await first.close()).toEqual([0, null]);
    expect((await store.get(runId)).status).toBe("queued");

    const second = startWorker({ isTalkative: true });
    await expectDone(runId, 2);
    const started = () => [...first.started, ...second.started].map(({ node }) => node);
    await until(() => expect(started()).toEqual(LOG));
  });
});

describe("a client in a third process", () => {
  it("follows a run's events, past and live", async () => {
    const { startWorker, queue, address, store } = await openFleet();
    const runId = await queue.submit({ seed: 1, wait: 50 });
    const watcher = runQueue({ ...address, store });
    const live = lastValueFrom(watcher.events$(runId).pipe(toArray()));
    startWorker();
    const events = await live;
    expect(events.filter(({ type }) => type === "node-end").map(({ node }) => node)).toEqual(LOG);
    expect(events[0].type).toBe("run-start");
    expect(events.at(-1)).toMatchObject({ type: "run-end", status: "done", state: { total: 12 } });
    expect(await lastValueFrom(watcher.events$(runId).pipe(toArray()))).toEqual(events);
    await watcher.close();
  });

  it("cancels a running step and a waiting run, and frees the worker", async () => {
    const { startWorker, queue, expectDone } = await openFleet();
    const worker = startWorker({ concurrency: 1, isTalkative: true });
    const running = await queue.submit({ wait: 3_600_000 });
    const waiting = await queue.submit({ seed: 8 });
    await until(() => expect(worker.started).toHaveLength(1));
    expect([await queue.cancel(waiting), await queue.cancel(running)]).toEqual([true, true]);
    expect(await failureOf(queue.outcome(running))).toMatchObject({ code: "ABORTED" });
    expect(await queue.cancel(running)).toBe(false);

    await expectDone(await queue.submit({ seed: 9 }), 9);
    expect(worker.started.filter(({ runId }) => runId === waiting)).toEqual([]);
    await queue.resume(waiting);
    await expectDone(waiting, 8);
  });
});

describe("a run that cannot succeed", () => {
  it("fails with its node's error, once, and blocks nothing", async () => {
    const { startWorker, queue, expectDone } = await openFleet();
    const worker = startWorker({ concurrency: 1, isTalkative: true });
    const runId = await queue.submit({ trouble: "throw" });
    await expectDone(await queue.submit({ seed: 1 }), 1);
    expect(await failureOf(queue.outcome(runId))).toMatchObject({
      code: "NODE_FAILED",
      node: "risk",
      cause: { name: "RangeError", message: "The card was declined" },
      state: { log: LOG.slice(0, -1) },
    });
    expect(worker.started.filter((step) => step.runId === runId)).toHaveLength(LOG.length);
  });

  it.each([
    [{ sead: 1 }, {}, "INVALID_UPDATE", 'Did you mean "seed"?'],
    [{}, { pauseBefore: ["rsk"] }, "INVALID_OPTION", 'Did you mean "risk"?'],
    [{}, { maxTurns: 2 }, "MAX_TURNS", "maxTurns"],
  ])("fails for input %j with options %j", async (input, options, code, hint) => {
    const fleet = await openFleet();
    workHere(fleet, graph);
    const error = await failureOf(fleet.queue.outcome(await fleet.queue.submit(input, options)));
    expect([error.code, error.message]).toEqual([code, expect.stringContaining(hint)]);
  });

  it("fails on a worker whose graph no longer fits, and resumes on one that does", async () => {
    const fleet = await openFleet();
    const { queue, expectDone } = fleet;
    const before = workHere(fleet, graph);
    const runId = await queue.submit({ seed: 1 }, { pauseBefore: ["risk"] });
    expect((await queue.outcome(runId)).status).toBe("paused");
    await before.close();

    const changed = workHere(fleet, oneNode(ask));
    await queue.resume(runId);
    expect(await failureOf(queue.outcome(runId))).toMatchObject({ code: "GRAPH_MISMATCH" });
    await changed.close();

    workHere(fleet, graph);
    await queue.resume(runId);
    await expectDone(runId, 1);
  });
});

describe("submit and resume", () => {
  const value = {
    date: new Date(86_400_000),
    map: new Map([[1n, new Set([NaN, undefined])]]),
    bytes: new Uint16Array([1, 65_535]),
  };

  it("keep Dates and the other stored types", async () => {
    const fleet = await openFleet();
    const { queue } = fleet;
    const echo = async ({ value }, { interrupt }) => ({ value: [value, await interrupt(value)] });
    workHere(fleet, oneNode(echo));
    const runId = await queue.submit({ value });
    const [question] = (await queue.outcome(runId)).interrupts;
    expect(question.value).toStrictEqual(value);
    await queue.resume(runId, { answers: { [question.id]: value } });
    expect((await queue.outcome(runId)).state.value).toStrictEqual([value, value]);
  });

  it.each(["a:b", "a:b:c", "0", "17", `it's "x"; --`, "检索 مرحبا 🙂", "{tag}", "é".repeat(512)])(
    "take the id number %# for a run and for its thread",
    async (id) => {
      const fleet = await openFleet();
      const { queue } = fleet;
      workHere(fleet, oneNode(ask));
      expect(await queue.submit({}, { runId: id, threadId: id })).toBe(id);
      const [question] = (await queue.outcome(id)).interrupts;
      await queue.resume(id, { answers: { [question.id]: id } });
      expect(await queue.outcome(id)).toMatchObject({ runId: id, state: { log: [`only: ${id}`] } });
    },
  );

  it("make one run of the same runId", async () => {
    const fleet = await openFleet();
    const { queue } = fleet;
    let calls = 0;
    const submit = () => queue.submit({ log: ["in"] }, { runId: "twice" });
    await Promise.all([submit(), submit()]);
    workHere(
      fleet,
      oneNode(() => void calls++),
    );
    await Promise.all([submit(), queue.outcome("twice")]);
    await submit();
    expect([(await queue.outcome("twice")).state.log, calls]).toEqual([["in"], 1]);
    const elsewhere = queue.submit({}, { runId: "twice", threadId: "other" });
    expect(await failureOf(elsewhere)).toMatchObject({ code: "RUN_EXISTS" });
  });

  it("name the run when the store fails, since it may have been stored", async () => {
    const { queue, store, address } = await openFleet();
    const gone = () => Promise.reject(new Error("Gone"));
    const create = (...run) => store.create(...run).then(gone);
    const unlucky = runQueue({ ...address, store: { ...store, create, get: gone } });
    onTestFinished(() => unlucky.close());
    const { code, runId } = await failureOf(unlucky.submit({}));
    await queue.submit({}, { runId });
    expect([code, await store.list({ queue: address.queue })]).toMatchObject([
      "STORE_FAILED",
      [{ runId }],
    ]);
  });

  it("continue a thread, one run at a time", async () => {
    const fleet = await openFleet();
    const { queue } = fleet;
    const Chat = defineState({ messages: appendMessages() });
    const reply = ({ messages }) => ({
      messages: { role: "assistant", content: `${messages.length}` },
    });
    const say = (messages) => queue.submit({ messages }, { threadId: "chat" });
    const heard = async (runId) =>
      (await queue.outcome(runId)).state.messages.map(({ content }) => content);
    const hello = { role: "user", content: "hello" };

    const first = await say(hello);
    expect(await failureOf(say(hello))).toMatchObject({ code: "THREAD_BUSY" });
    workHere(fleet, new GraphBuilder(Chat).addNode("reply", reply).setEntryPoint("reply").build());
    expect(await heard(first)).toEqual(["hello", "1"]);
    expect(await heard(await say(hello))).toEqual(["hello", "1", "hello", "3"]);
    expect(await heard(await say(replace([])))).toEqual(["0"]);
  });

  it("take an answer while another branch runs, and run no step twice", async () => {
    const fleet = await openFleet();
    const { queue } = fleet;
    const slow = gate();
    let slowCalls = 0;
    const both = new GraphBuilder(Log)
      .addNode("fork", () => {})
      .addNode("b", ask)
      .addNode("c", ask)
      .addNode("slow", () => (slowCalls++, slow.opened))
      .addEdge("fork", "b")
      .addEdge("fork", "c")
      .addEdge("b", "slow")
      .addEdge("c", END)
      .setEntryPoint("fork")
      .build();
    workHere(fleet, both);
    const runId = await queue.submit({});
    const [b, c] = (await queue.outcome(runId)).interrupts;
    await queue.resume(runId, { answers: { [b.id]: 1 } });
    await until(() => expect(slowCalls).toBe(1));

    await queue.resume(runId, { answers: { [c.id]: 2 } });
    await queue.requeue();
    await firstValueFrom(queue.events$(runId).pipe(filter(isEndOf("c"))));
    slow.open();
    expect([(await queue.outcome(runId)).state.log, slowCalls]).toEqual([["c: 2", "b: 1"], 1]);
  });

  describe("with an answer that is overtaken on its way to the store", () => {
    /** `slow` runs until it is let go. The answer to `c` has been checked, and waits for `arrive`. */
    async function lateAnswer() {
      const fleet = await openFleet();
      const { queue, store, address } = fleet;
      const [slow, checked, arrival] = [gate(), gate(), gate()];
      const calls = [];
      const both = new GraphBuilder(Log)
        .addNode("fork", () => {})
        .addNode("c", ask)
        .addNode("slow", () => (calls.push("slow"), slow.opened))
        .addNode("pay", () => void calls.push("pay"))
        .addEdge("fork", "c")
        .addEdge("fork", "slow")
        .addEdge("slow", "pay")
        .setEntryPoint("fork")
        .build();
      workHere(fleet, both, { pauseBefore: ["pay"] });
      const runId = await queue.submit({});
      const isQuestion = ({ type }) => type === "interrupt";
      const { id } = await firstValueFrom(queue.events$(runId).pipe(filter(isQuestion)));
      async function post(...message) {
        checked.open();
        await arrival.opened;
        return store.post(...message);
      }
      const other = runQueue({ ...address, store: { ...store, post } });
      onTestFinished(() => (slow.open(), arrival.open(), other.close()));
      const resumed = other.resume(runId, { answers: { [id]: "yes" } });
      await checked.opened;
      return { queue, store, runId, slow, calls, arrive: () => (arrival.open(), resumed) };
    }

    it("lift no breakpoint that the run reaches meanwhile", async () => {
      const { queue, runId, slow, calls, arrive } = await lateAnswer();
      slow.open();
      await queue.outcome(runId);
      await arrive();
      expect(await queue.outcome(runId)).toMatchObject({
        state: { log: ["c: yes"] },
        interrupts: [{ node: "pay" }],
      });
      expect(calls).toEqual(["slow"]);
    });

    it("undo no cancel that comes meanwhile", async () => {
      const { queue, store, runId, arrive } = await lateAnswer();
      await queue.cancel(runId);
      const error = await failureOf(arrive());
      expect([error.code, (await store.get(runId)).status]).toEqual(["ABORTED", "cancelled"]);
    });
  });

  it("lose no resume that comes while the pausing job is still active", async () => {
    const fleet = await openFleet();
    const { queue, store } = fleet;
    const late = gate();
    const slowToHear = {
      ...store,
      async append(runId, commit) {
        const answer = await store.append(runId, commit);
        if (commit.status === "paused") await late.opened;
        return answer;
      },
    };
    workHere(fleet, oneNode(ask), { store: slowToHear });
    const runId = await queue.submit({});
    const [question] = (await queue.outcome(runId)).interrupts;
    await queue.resume(runId, { answers: { [question.id]: "yes" } });
    late.open();
    expect((await queue.outcome(runId)).state.log).toEqual(["only: yes"]);
  });

  it("leave no job behind in Redis", async () => {
    const fleet = await openFleet();
    const worker = workHere(fleet, graph);
    const runIds = await fleet.submitMany(20, 0);
    await Promise.all(runIds.map((runId) => fleet.queue.outcome(runId)));
    await worker.close();
    const redis = new Redis(servers.redis.url);
    const keys = await redis.keys(`bull:${fleet.address.queue}:*`);
    await redis.quit();
    const bookkeeping = /:(meta|id|events|marker|stalled|stalled-check)$/;
    expect(keys.length).toBeGreaterThan(0);
    expect(keys.filter((key) => !bookkeeping.test(key))).toEqual([]);
  });
});

describe("a worker's callbacks", () => {
  it("hear of chunks and of a store that fails, which repeats no step", async () => {
    const fleet = await openFleet();
    const { queue, store } = fleet;
    let appends = 0;
    const flaky = {
      ...store,
      append: (...commit) =>
        ++appends === 2 ? Promise.reject(new Error("Gone")) : store.append(...commit),
    };
    const [events, errors] = [[], []];
    workHere(
      fleet,
      oneNode((_, { emit, context }) => emit(context)),
      { store: flaky, onEvent: (event) => events.push(event), onError: (e) => errors.push(e.code) },
    );
    expect((await queue.outcome(await queue.submit({}))).status).toBe("done");
    await until(() => expect(events.at(-1).type).toBe("run-end"));
    expect(events.flatMap(({ chunk, status }) => chunk ?? status ?? [])).toEqual(["here", "done"]);
    expect(errors).toEqual(["STORE_FAILED"]);
  });

  it("hear of a job whose run is not in the worker's store", async () => {
    const fleet = await openFleet();
    const errors = [];
    workHere(fleet, graph, { store: memoryStore(), onError: (error) => errors.push(error) });
    const runId = await fleet.queue.submit({});
    await until(() => expect(errors).toMatchObject([{ code: "UNKNOWN_RUN", runId }]));
  });

  it("work under a prefix, on a connection of the user's", async () => {
    const connection = new Redis(servers.redis.url, { maxRetriesPerRequest: null });
    const fleet = await openFleet({ connection, queueOptions: { prefix: "ours" } });
    const worker = workHere(fleet, graph, { connection, workerOptions: { prefix: "ours" } });
    await fleet.expectDone(await fleet.queue.submit({ seed: 1 }), 1);
    await Promise.all([worker.close(), fleet.queue.close()]);
    expect(await connection.exists(`ours:${fleet.address.queue}:meta`)).toBe(1);
    await connection.quit();
  });
});

describe("bad input", () => {
  it("is refused with a code, and stores nothing", async () => {
    const { queue, store, address } = await openFleet({ onSqlite: true, maxStepBytes: 1000 });
    const local = await durable(oneNode(ask), { store }).start({});
    const queued = await queue.submit({});
    const before = await store.list({});
    const codes = await Promise.all(
      [
        queue.submit({ value: () => {} }),
        queue.submit({ value: "x".repeat(2000) }),
        queue.submit({}, { runID: "x" }),
        queue.submit({}, { threadId: "\0" }),
        queue.submit({}, { runId: local.runId }),
        queue.outcome("nobody"),
        queue.resume("nobody"),
        queue.cancel("nobody"),
        lastValueFrom(queue.events$("nobody")),
        queue.resume(local.runId),
        queue.resume(queued, { answers: { nothing: 1 } }),
      ].map(async (call) => (await failureOf(call)).code),
    );
    expect(codes).toEqual([
      ...["UNSTORABLE_VALUE", "UNSTORABLE_VALUE", "INVALID_OPTION", "INVALID_OPTION", "RUN_EXISTS"],
      ...Array(5).fill("UNKNOWN_RUN"),
      "UNKNOWN_INTERRUPT",
    ]);
    expect(await store.list({})).toEqual(before);

    const options = { ...address, store };
    expect(() => runQueue({ ...options, queue: "a:b" })).toThrow(/queue must be a name without/);
    expect(() => runQueue({ ...options, connection: servers.redis.url })).toThrow(/connection/);
    expect(() => runQueue({ ...options, connection: { url: undefined } })).toThrow(/connection/);
    expect(() => runWorker(graph, { ...options, concurrency: Infinity })).toThrow(/concurrency/);
    expect(() => runWorker(graph, { ...options, workerOptions: { maxStalledCount: 1 } })).toThrow(
      /workerOptions must be an object without/,
    );
    const unstartable = runWorker(graph, { ...options, workerOptions: { stalledInterval: 0 } });
    expect(await failureOf(unstartable.ready)).toMatchObject({ code: "QUEUE_FAILED" });
    await unstartable.close();
  });

  it("leaves no connection open when BullMQ refuses a worker's options", async () => {
    const fleet = await openFleet();
    const connection = new Redis(servers.redis.url, { maxRetriesPerRequest: null });
    onTestFinished(() => connection.disconnect());
    const duplicate = vi.spyOn(connection, "duplicate");
    const worker = workHere(fleet, graph, { connection, workerOptions: { stalledInterval: 0 } });
    await failureOf(worker.ready);
    await worker.close();
    expect(duplicate.mock.results.map(({ value }) => value.status)).toEqual(["end"]);
    expect(await connection.ping()).toBe("PONG");
  });

  it("ends a wait at its signal or at close(), and leaves the run alone", async () => {
    const { queue, store } = await openFleet();
    const runId = await queue.submit({});
    const signal = AbortSignal.timeout(30);
    expect(await failureOf(queue.outcome(runId, { signal }))).toMatchObject({ code: "ABORTED" });
    const waits = [queue.outcome(runId), lastValueFrom(queue.events$(runId))].map(failureOf);
    await queue.close();
    for (const error of await Promise.all([...waits, failureOf(queue.submit({}))])) {
      expect(error).toMatchObject({
        code: "QUEUE_FAILED",
        message: expect.stringMatching(/is closed/),
      });
    }
    expect((await store.get(runId)).status).toBe("queued");
  });
});
