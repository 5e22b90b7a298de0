import type {
  RecordedQuestion,
  RecordedStep,
  RecordedWait,
  RecordedWrite,
} from "../../durable/read/recording.js";

export type AnyWait = RecordedQuestion | RecordedWait;

/** One recorded call of a node or of its `onError`. */
export interface RecordedCall {
  readonly startedAt: number;
  /** Absent if the recording ends first. */
  readonly endedAt: number | undefined;
  readonly writes: readonly RecordedWrite[];
  readonly waits: readonly AnyWait[];
  readonly failure: { readonly error: unknown } | undefined;
}

/** Waits that overlap, and so keep a node suspended for one stretch of time. */
export interface Pause {
  readonly waits: AnyWait[];
  readonly startedAt: number;
  /** Absent if none of them ended. */
  endedAt?: number;
  resumedAt?: number | undefined;
}

export const isQuestion = (wait: AnyWait): wait is RecordedQuestion => !("kind" in wait);

export const waitsOf = (step: RecordedStep | undefined): AnyWait[] =>
  step ? [...step.questions, ...step.waits] : [];

/** An attempt of a step, or its `onError`. Nothing if the step did not have it. The waits of the steps that it `called` count as its own. */
export function recordedCallOf(
  step: RecordedStep,
  call: number | "onError",
  called: readonly RecordedStep[],
): RecordedCall | undefined {
  const { failedAttempts, attemptStartedAt: startedAt, endedAt, status, error } = step;
  const own = waitsOf(step).filter(({ attempt, inRecovery }) =>
    call === "onError" ? inRecovery : !inRecovery && attempt === call,
  );
  const waitsBetween = (from: number, to = Infinity) =>
    own.concat(
      called.flatMap(waitsOf).filter((wait) => wait.startedAt >= from && wait.startedAt <= to),
    );
  const at = failedAttempts.findIndex(({ attempt }) => attempt === call);
  const failed = failedAttempts[at];
  const earlier = failed ? failedAttempts[at - 1] : failedAttempts.at(-1);
  const writes = step.writes.slice(earlier?.emitted, failed && (failed.emitted ?? 0));
  if (failed)
    return {
      ...failed,
      writes,
      waits: waitsBetween(failed.startedAt, failed.endedAt),
      failure: failed,
    };

  const before = failedAttempts.at(-1);
  const last = before && before.delay === undefined ? "onError" : failedAttempts.length + 1;
  if (call !== last) return undefined;
  return {
    startedAt,
    endedAt,
    writes,
    waits: waitsBetween(startedAt, endedAt),
    failure: status === "failed" ? { error } : undefined,
  };
}

export function pausesOf(waits: readonly AnyWait[]): Pause[] {
  const pauses: Pause[] = [];
  for (const wait of [...waits].sort((a, b) => a.startedAt - b.startedAt)) {
    const { startedAt, endedAt, resumedAt } = wait;
    let pause = pauses.at(-1);
    if (!pause || (startedAt > pause.startedAt && startedAt >= (pause.endedAt ?? Infinity))) {
      pause = { waits: [], startedAt };
      pauses.push(pause);
    }
    pause.waits.push(wait);
    if (endedAt !== undefined && endedAt >= (pause.endedAt ?? -Infinity)) {
      pause.endedAt = endedAt;
      pause.resumedAt = resumedAt;
    }
  }
  return pauses;
}
