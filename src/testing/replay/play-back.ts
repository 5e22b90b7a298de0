import {
  EMPTY,
  NEVER,
  concat,
  defer,
  ignoreElements,
  of,
  tap,
  throwError,
  timer,
  type Observable,
} from "rxjs";
import { raise, type StepContext } from "../../engine/index.js";
import { GraphError } from "../../shared/graph-error.js";
import { MAX_DELAY } from "../../shared/options.js";
import type { Values } from "../../shared/plain.js";
import {
  isQuestion,
  pausesOf,
  type AnyWait,
  type Pause,
  type RecordedCall,
} from "./recorded-calls.js";

/** What a stand-in needs beside its recorded call. */
export interface Playback {
  readonly ctx: StepContext;
  /** Added to the keys of its waits, if an earlier attempt may have had the same. */
  readonly keySuffix: string;
  /** The recording has no more of it. */
  onTruncated(): void;
  /** It goes on after a wait that ended at this time in the recording. */
  onResume(time: number): void;
}

const wait$ = (ms: number): Observable<never> =>
  ms > 0 ? timer(Math.min(ms, MAX_DELAY)).pipe(ignoreElements()) : EMPTY;

/** A recorded call once more: its deltas, its waits and its end, each after the same time at work. */
export function playBack$(recordedCall: RecordedCall, playback: Playback): Observable<Values> {
  const { startedAt, endedAt, writes, failure } = recordedCall;
  const events = [
    ...writes.map((write) => ({ time: write.time, write, pause: undefined })),
    ...pausesOf(recordedCall.waits).map((pause) => ({
      time: pause.startedAt,
      write: undefined,
      pause,
    })),
  ].sort((a, b) => a.time - b.time);

  const parts: Observable<Values>[] = [];
  let reached = startedAt;
  const workUntil = (time: number) => {
    if (time > reached) parts.push(wait$(time - reached));
    reached = Math.max(reached, time);
  };
  for (const { time, write, pause } of events) {
    workUntil(time);
    if (write) parts.push(of(write.delta));
    else {
      const end = pause.endedAt ?? endedAt ?? Infinity;
      parts.push(suspend$(pause, end, playback));
      reached = pause.resumedAt ?? end;
    }
  }
  if (endedAt === undefined)
    parts.push(NEVER.pipe(tap({ subscribe: () => playback.onTruncated() })));
  else workUntil(endedAt);
  if (failure) parts.push(throwError(() => toThrow(failure.error, playback.ctx.node)));
  return inSequence$(parts);
}

/** In halves, since `concat` recurses through parts that end at once. */
function inSequence$(parts: readonly Observable<Values>[]): Observable<Values> {
  if (parts.length <= 8) return concat(...parts);
  const half = parts.length >> 1;
  return concat(inSequence$(parts.slice(0, half)), inSequence$(parts.slice(half)));
}

/** The step really suspends, so that it gives up its place and its timeouts stand still. */
function suspend$(
  pause: Pause,
  end: number,
  { ctx, keySuffix, onTruncated, onResume }: Playback,
): Observable<never> {
  const again = (wait: AnyWait): Promise<unknown> => {
    const timeout = Math.max(0, (wait.endedAt ?? end) - pause.startedAt);
    const ownKey = wait.id + keySuffix;
    if (!isQuestion(wait)) return ctx.waitFor(ownKey, { timeout });
    return ctx.interrupt(wait.value, { key: keySuffix ? ownKey : wait.key, timeout });
  };
  return defer(() => {
    if (end === Infinity) onTruncated();
    return Promise.allSettled(pause.waits.map(again));
  }).pipe(
    tap(() => onResume(end)),
    ignoreElements(),
  );
}

/** What the engine itself held against the node, such as a timeout, keeps its code. */
export function toThrow(error: unknown, node: string): unknown {
  return error instanceof GraphError && error.node === node ? raise(copyOf(error)) : error;
}

/** A run writes its id and its state into the error that ends it. */
export const copyOf = ({ code, message, node, path, cause }: GraphError): GraphError =>
  new GraphError(code, message, { node, path, ...(cause !== undefined && { cause }) });
