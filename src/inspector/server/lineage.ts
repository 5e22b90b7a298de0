import type { RecordedStep, Recording } from "rxfabric/durable";

const timesOf = (step: RecordedStep): number[] => [
  step.startedAt,
  step.endedAt ?? step.startedAt,
  ...step.failedAttempts.map(({ endedAt }) => endedAt),
  ...[...step.questions, ...step.waits].flatMap((wait) => [wait.startedAt, wait.resumedAt ?? 0]),
];

/** Tells what a fork has from its source, or from its edit, from what it has done itself. */
export function lineageOf({ fork, steps, startedAt = Infinity }: Recording) {
  const { times = [], updates = [] } = fork ?? {};
  const moments = fork ? [startedAt, ...steps.flatMap(timesOf)] : [];
  /** For each fork, how long ago the last thing was that it copied. */
  const gaps = times.map((at) => {
    const last = moments.reduce((most, time) => (time < at ? Math.max(most, time) : most), 0);
    return { at, length: last > 0 ? at - last : 0 };
  });
  const forkedAt = times.at(-1) ?? -Infinity;
  return {
    /** A time, as if each fork had been made the moment that its step ended. */
    shift: (time: number): number =>
      gaps.reduce((shifted, { at, length }) => (time < at ? shifted + length : shifted), time),
    isCopied: ({ endedAt = Infinity }: RecordedStep): boolean => endedAt < forkedAt,
    /** A step's own writes, and those that forks have added. */
    split({ stepId, writes, status }: RecordedStep) {
      const count = status === "done" ? updates.filter((edit) => edit.stepId === stepId).length : 0;
      const end = Math.max(0, writes.length - count);
      return { writes: writes.slice(0, end), edits: writes.slice(end) };
    },
  };
}
