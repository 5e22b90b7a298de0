import fc from "fast-check";
import { expect, it } from "vitest";
import { memoryStore } from "../../../src/durable/store/memory/store.js";
import type { Store } from "../../../src/durable/store/store.js";
import {
  commit,
  EVERY_STATUS,
  expired,
  FINISHED,
  HOLDING,
  idsOf,
  lease,
  message,
  turn,
} from "./inputs.js";
import { HASHES, LOCK_KEYS, MEMORIES, randomCalls, RUN_IDS, THREAD_IDS } from "./random-calls.js";
import { store } from "./subject.js";

export function agreesWithModel() {
  it("answers any sequence of calls as a fresh memory store does", async () => {
    const { constant, constantFrom: oneOf, nat, record, tuple } = fc;
    const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
    const runId = oneOf(..."abcde");
    const status = oneOf("queued", "queued", "paused", ...HOLDING, ...FINISHED);
    const metadata = maybe(fc.dictionary(oneOf("x", "y"), oneOf("1", "2")));
    const anyLease = oneOf(lease("me"), lease("you"), expired("me"), expired("you"));
    const rarely = (arbitrary) =>
      fc.oneof({ weight: 5, arbitrary: constant(undefined) }, { weight: 1, arbitrary });
    const conditions = { fence: rarely(nat(2)), inboxLength: rarely(nat(1)) };
    const runIds = fc.subarray([..."abcde"]);
    const run = record({
      runId,
      status,
      metadata,
      threadId: oneOf("t", "t", null),
      queue: oneOf(null, null, "q"),
      maxWaitingTurns: nat(3),
    });
    const inbox = maybe(record({ seen: nat(2), taken: nat(1) }));
    const change = record({
      status,
      inbox,
      wakeAt: maybe(nat(9)),
      threadEntry: maybe(runId),
      token: rarely(oneOf("first", "second")),
      lease: maybe(anyLease),
      clearsRecoveries: fc.boolean(),
      ...conditions,
    });
    const expected = oneOf(0, 1, 2, HOLDING, EVERY_STATUS);
    const often = (weight: number, ...parts) => ({ weight, arbitrary: tuple(...parts) });
    const call = fc.oneof(
      often(
        8,
        constant("create"),
        tuple(run, maybe(anyLease)).map(([more, held]) =>
          turn(more.runId, { ...more, lease: more.status === "running" ? held : undefined }),
        ),
        constant([]),
      ),
      often(
        12,
        constant("append"),
        runId,
        tuple(expected, change).map(([at, more]) => commit(at, ["e"], more)),
      ),
      often(
        5,
        constant("post"),
        runId,
        record({
          id: maybe(runId),
          maxUnread: nat(3),
          expect: oneOf(HOLDING, EVERY_STATUS),
          cancels: rarely(constant(true)),
          ...conditions,
        }).map((more) => message("m", more)),
      ),
      often(
        5,
        constant("claim"),
        record({ runIds, lease: anyLease, now: nat(9), recover: fc.boolean() }),
      ),
      often(2, constant("renew"), runIds, anyLease),
      often(4, constant("delete"), runId),
      often(
        3,
        constant("writeThread"),
        constant("t"),
        record({ expect: nat(2), entry: runId, prune: fc.boolean() }),
      ),
      often(1, constant("deleteThread"), constant("t")),
    );
    const view = async (of: Store) => ({
      runs: (await of.list({})).map((run) => ({ ...run, createdAt: 0, updatedAt: 0 })),
      due: idsOf(await of.due({ graph: "g", now: 5, recover: true, limit: 9 })).sort(),
      onQueue: idsOf(await of.due({ queue: "q", now: 5, recover: true, limit: 9 })).sort(),
      leased: idsOf(await of.leased("me")).sort(),
      journal: await of.read("a", 0),
      found: idsOf(await of.list({ metadata: { x: "1" }, order: "newest" })),
      thread: await of.getThread("t"),
      log: await of.readThread("t", 0),
      inbox: await of.readInbox("a", 0),
    });
    await expectSameAnswers(fc.sample(call, { seed: 1, numRuns: 800 }), view);
  });

  it("does so where threads, locks, children and shared data meet", async () => {
    const owners = [...THREAD_IDS.map((threadId) => ({ threadId })), { runId: "a" }];
    const sorted = <Item>(items: Item[], key: keyof Item) =>
      items.sort((a, b) => String(a[key]).localeCompare(String(b[key])));
    const threads = async (of: Store, metadata = {}) =>
      sorted(await of.listThreads({ metadata, limit: 9 }), "id").map((thread) => ({
        ...thread,
        updatedAt: 0,
      }));
    const rule = { now: 0, recover: false, limit: 99 };
    const viewOfRuns = async (of: Store) => ({
      runs: (await of.list({})).map((run) => ({ ...run, createdAt: 0, updatedAt: 0 })),
      due: idsOf(await of.due({ graph: "g", ...rule })).sort(),
      threads: await threads(of),
    });
    const viewOfRest = async (of: Store) => [
      idsOf(await of.due({ queue: "q", versions: ["v1"], ...rule })).sort(),
      idsOf(await of.list({ lock: LOCK_KEYS[0] })),
      idsOf(await of.list({ parent: RUN_IDS[0] })),
      idsOf(await of.list({ threadId: "t", status: "queued" })),
      await of.read("a", 0),
      await threads(of, { x: "1" }),
      await threads(of, { x: "2", y: "1" }),
      await Promise.all(owners.flatMap((owner) => HASHES.map((hash) => of.readFile(owner, hash)))),
      await Promise.all(MEMORIES.map(async (id) => (await of.readMemory(id))?.entries)),
      sorted(await of.schedules("s", 5), "name"),
    ];
    const answers = await expectSameAnswers(randomCalls(1, 1500), async (of, step) => [
      await viewOfRuns(of),
      step % 10 === 0 && (await viewOfRest(of)),
    ]);
    const kinds = ["ok", "conflict", "turn-gone", "memory-changed", "full"];
    expect(answers).toEqual(expect.arrayContaining(kinds));
  });
}

/** Makes the calls on the store and on a memory store, and compares them after each. */
async function expectSameAnswers(calls, view: (of: Store, step: number) => Promise<unknown>) {
  const model = memoryStore();
  const answers = [];
  for (const [method, ...args] of calls) {
    const answer = async (of: Store) => {
      const result = await of[method](...args);
      return method === "claim" ? idsOf(result).sort() : result;
    };
    const step = answers.push(await answer(model));
    const call = `call ${step}, ${method} ${JSON.stringify(args)}`;
    expect(await answer(store), call).toEqual(answers.at(-1));
    expect(await view(store, step), call).toStrictEqual(await view(model, step));
  }
  return answers;
}
