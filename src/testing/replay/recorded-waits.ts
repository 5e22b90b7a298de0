import { Subscription, asyncScheduler } from "rxjs";
import {
  setAlarm,
  type RunHandle,
  type StepView,
  type Wait,
  type WaitHandler,
} from "../../engine/index.js";
import { deepCopy } from "../../shared/content.js";
import { isQuestion, type AnyWait } from "./recorded-calls.js";

/** The kinds of wait that the caller's own options serve. */
export type Served = Readonly<Partial<Record<Wait["kind"], boolean>>>;

export const servedBy = (options: { onInterrupt?: unknown; notices?: unknown }): Served => ({
  question: options.onInterrupt !== undefined,
  notice: options.notices !== undefined,
  sleep: true,
});

/** How the waits of a new run are paired with recorded ones. */
export interface Pairing {
  /** Nothing for a stand-in, whose waits are kept from the caller. */
  waitsFor(step: StepView): readonly AnyWait[] | undefined;
  /** Is asked of a wait that has the same kind, key and name. */
  fits?(recorded: AnyWait, wait: Wait): boolean;
  /** Milliseconds until its answer or notice comes. */
  delayOf(recorded: AnyWait): number;
  /** A node goes on after a wait that ended at this time in the recording. */
  onResume?(time: number): void;
}

/** Gives a node that runs today's code its recorded answers and notices. */
export function withRecordedWaits(
  handler: WaitHandler,
  run: () => RunHandle,
  served: Served,
  pairing: Pairing,
): WaitHandler {
  const used = new Set<AnyWait>();
  const recordedAs = new WeakMap<Wait, AnyWait>();
  /** The caller's handler would give up on these, since it has no notices. */
  const promised = new WeakSet<Wait>();
  const isFor = (wait: Wait) => (recorded: AnyWait) =>
    !used.has(recorded) &&
    recorded.key === wait.key &&
    (isQuestion(recorded)
      ? wait.kind === "question"
      : recorded.kind === wait.kind && recorded.name === wait.name) &&
    (pairing.fits?.(recorded, wait) ?? true);
  const deliver = ({ id, name }: Wait, recorded: AnyWait) => {
    const now = asyncScheduler.now();
    if (isQuestion(recorded)) run().answer(id, deepCopy(recorded.answer), now);
    else run().notify({ name: name!, value: deepCopy(recorded.value) }, now);
  };

  return {
    refuse: (...args) => handler.refuse(...args),
    suspend: (step, waits) =>
      handler.suspend?.(
        step,
        waits.map((wait) => (promised.has(wait) ? { ...wait, until: Infinity } : wait)),
      ),
    settle(_step, wait) {
      pairing.onResume?.(recordedAs.get(wait)?.endedAt ?? -Infinity);
      return undefined;
    },
    open(step, wait, schema) {
      const waits = pairing.waitsFor(step);
      if (!waits) return Subscription.EMPTY;
      const recorded = waits.find(isFor(wait));
      if (recorded) {
        used.add(recorded);
        recordedAs.set(wait, recorded);
      }
      if (!recorded || served[wait.kind]) return handler.open(step, wait, schema);
      if (recorded.status !== "received") return Subscription.EMPTY;
      promised.add(wait);
      const time = asyncScheduler.now() + pairing.delayOf(recorded);
      return setAlarm(time, () => deliver(wait, recorded));
    },
  };
}
