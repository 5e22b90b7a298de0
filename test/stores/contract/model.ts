import fc from "fast-check";
import { expect, it } from "vitest";
import { memoryStore } from "../../../src/durable/store/memory-store.js";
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
    const model = memoryStore();
    for (const [method, ...args] of fc.sample(call, { seed: 1, numRuns: 800 })) {
      const answer = async (of: Store) => {
        const result = await of[method](...args);
        return method === "claim" ? idsOf(result).sort() : result;
      };
      expect(await answer(store)).toEqual(await answer(model));
      expect(await view(store)).toStrictEqual(await view(model));
    }
  });
}
