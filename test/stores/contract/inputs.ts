import { expect } from "vitest";
import type { RunStatus } from "../../../src/durable/store/store.js";

export const HOLDING: RunStatus[] = ["queued", "running", "paused"];
export const FINISHED: RunStatus[] = ["done", "failed", "cancelled"];

export const AWKWARD_TEXTS = [
  "",
  " ",
  "a:b:c",
  `it's "quoted" \\ \\" {a,b}`,
  "'); DROP TABLE runs; --",
  "$1 ?1 %_",
  "NULL",
  "1",
  "1.0",
  "__proto__",
  "Case",
  "case",
  "\u00e9",
  "e\u0301",
  "\ufeffline\r\nbreak\t",
  "运行 تشغيل запуск 🧵",
  // Three bytes each and no repeats, so that no index can compress it to fit.
  Array.from({ length: 512 }, (_, i) => String.fromCharCode(0x4e00 + ((i * 7919) % 20000))).join(
    "",
  ),
];

export const newRun = (runId: string, more = {}) => ({
  runId,
  token: "first",
  threadId: null,
  queue: null,
  status: "running" as RunStatus,
  ...more,
});

export const commit = (expect: number | RunStatus[], entries: string[], more = {}) => ({
  expect: expect,
  entries,
  status: "running" as RunStatus,
  ...more,
});

export const times = <T>(count: number, make: (index: number) => T) =>
  Array.from({ length: count }, (_, index) => make(index));

export const tally = (outcomes: unknown[]) =>
  Object.fromEntries(
    outcomes.map((one) => [one, outcomes.filter((other) => other === one).length]),
  );

export const EVERY_STATUS = [...HOLDING, ...FINISHED];
export const LAST_DATE = 8.64e15;

export const message = (text: string, more = {}) => ({
  token: "first",
  expect: HOLDING,
  text,
  maxUnread: 1000,
  ...more,
});

export const turn = (runId: string, more = {}) =>
  newRun(runId, { threadId: "t", graph: "g", status: "queued", maxWaitingTurns: 1000, ...more });

/** A lease that outlasts any test, and one that has expired as soon as it is taken. */
export const lease = (owner: string) => ({ owner, length: 3_600_000 });
export const expired = (owner: string) => ({ owner, length: 0 });

export const idsOf = (runs: readonly { runId: string }[]) => runs.map((run) => run.runId);
export const race = <T>(call: (index: number) => Promise<T>) => Promise.all(times(30, call));
export const nextMillisecond = () =>
  expect.poll(Date.now, { interval: 1 }).toBeGreaterThan(Date.now());

/** A file whose bytes are its hash. */
export const file = (hash: string) => ({ hash, bytes: new TextEncoder().encode(hash) });

export const child = (runId: string, more = {}) => ({
  runId,
  token: "first",
  queue: null,
  graph: "g",
  entries: ["born"],
  ...more,
});

export const locked = (runId: string, count = 1, more = {}) =>
  turn(runId, { threadId: null, lock: { key: "k", count }, ...more });
