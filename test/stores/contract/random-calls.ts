import fc from "fast-check";
import { commit, EVERY_STATUS, file, FINISHED, HOLDING, LAST_DATE, lease, turn } from "./inputs.js";

export const RUN_IDS = [..."abcdefghij"];
export const THREAD_IDS = ["t", "u"];
export const LOCK_KEYS = ["k", "l"];
export const HASHES = ["x", "y"];
export const MEMORIES = ["1", "2"].map((key) => ({ name: "m", key }));

const { constant, constantFrom: oneOf, nat, record, tuple } = fc;
const sometimes = (odds: number, arbitrary) =>
  fc.oneof({ weight: odds, arbitrary: constant(undefined) }, { weight: 1, arbitrary });
const few = (arbitrary) => fc.array(arbitrary, { minLength: 1, maxLength: 2 });
const often = (weight: number, method: string, ...args) => ({
  weight,
  arbitrary: tuple(constant(method), ...args),
});

/** Calls in which threads, locks, children and shared data meet, each as a method and its arguments. */
export function randomCalls(seed: number, count: number, lockCounts = [1, 1, 2]) {
  const runId = oneOf(...RUN_IDS);
  const threadId = oneOf(...THREAD_IDS);
  const labels = fc.dictionary(oneOf("x", "y", "z"), oneOf("1", "2"));
  const files = sometimes(3, few(oneOf(...HASHES).map(file)));
  const version = sometimes(3, oneOf("v1", "v2"));
  const memory = oneOf(...MEMORIES);
  const revision = sometimes(2, record({ expect: oneOf(null, "1", "2"), next: oneOf("1", "2") }));
  const memoryWrite = tuple(memory, record({ entry: runId, revision })).map(([id, write]) => ({
    ...id,
    ...write,
  }));
  const lock = sometimes(1, record({ key: oneOf(...LOCK_KEYS), count: oneOf(...lockCounts) }));
  const identity = {
    runId,
    token: constant("first"),
    graph: constant("g"),
    queue: oneOf(null, null, "q"),
    metadata: sometimes(1, labels),
    lock,
  };
  const child = record({
    ...identity,
    files,
    entries: constant(["c"]),
    detached: oneOf(true, false, false),
  });
  const along = {
    files,
    memories: sometimes(4, few(memoryWrite)),
    children: sometimes(3, few(child)),
  };
  const scheduleWrite = record({
    scope: constant("s"),
    name: oneOf("n", "o"),
    expect: oneOf(null, "1", "2"),
    next: fc.option(record({ text: oneOf("1", "2"), dueAt: nat(9) })),
  });
  const run = record({
    ...identity,
    ...along,
    version,
    threadId: fc.option(threadId, { freq: 4 }),
    tick: sometimes(6, scheduleWrite),
  });
  const change = record({
    ...along,
    version,
    status: oneOf("queued", "queued", ...HOLDING, ...FINISHED),
    threadEntry: sometimes(1, runId),
    threadFiles: files,
    pinned: sometimes(5, constant(true)),
  });
  const takes = few(record({ runId, token: constant("first"), entry: constant("taken") }));
  const call = fc.oneof(
    often(
      60,
      "create",
      run.map((more) => turn(more.runId, more)),
      constant(["c"]),
    ),
    often(
      70,
      "append",
      runId,
      change.map((more) => commit(EVERY_STATUS, ["e"], more)),
    ),
    often(
      50,
      "append",
      runId,
      record({ takes, status: oneOf("running", "done") }).map((more) => commit(HOLDING, [], more)),
    ),
    often(
      12,
      "claim",
      record({
        runIds: fc.subarray(RUN_IDS),
        lease: constant(lease("me")),
        now: constant(0),
        recover: constant(false),
        version,
        versions: sometimes(1, fc.subarray(["v1", "v2"])),
      }),
    ),
    often(
      4,
      "post",
      runId,
      constant({ token: "first", expect: EVERY_STATUS, text: "m", cancels: true, maxUnread: 9 }),
    ),
    often(30, "followedUp", record({ runId, token: constant("first"), length: oneOf(2, 2, 3, 4) })),
    often(
      20,
      "sweep",
      tuple(oneOf({ graph: "g" }, { queue: "q" }), oneOf(...FINISHED)).map(([scope, status]) => ({
        ...scope,
        status,
        before: LAST_DATE,
        limit: 99,
      })),
    ),
    often(25, "delete", runId),
    often(3, "deleteThread", threadId),
    often(
      8,
      "writeThread",
      threadId,
      record({ expect: nat(2), entry: runId, prune: fc.boolean(), files }),
    ),
    often(5, "labelThread", threadId, labels, oneOf(2, 3)),
    often(3, "addToMemory", memoryWrite),
    often(1, "deleteMemory", memory),
    often(5, "writeSchedule", scheduleWrite),
  );
  return fc.sample(call, { seed, numRuns: count }) as [method: string, ...args: unknown[]][];
}
