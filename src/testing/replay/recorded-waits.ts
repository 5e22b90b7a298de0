import { Subscription, asyncScheduler } from "rxjs";
import {
  setAlarm,
  type RunHandle,
  type StepView,
  type Wait,
  type WaitHandler,
} from "../../engine/index.js";
import { deepCopy } from "../../shared/content.js";
import type { Script } from "./script.js";
import { isQuestion, type AnyWait } from "./takes.js";

/** The kinds of wait that the caller's own options serve. */
export type Served = Readonly<Partial<Record<Wait["kind"], boolean>>>;

/** Keeps a stand-in's waits from the caller, and gives a live node its recorded answers and notices. */
export function withRecordedWaits(
  handler: WaitHandler,
  script: Script,
  run: RunHandle,
  served: Served,
  onResume: (time: number) => void,
): WaitHandler {
  const used = new Set<AnyWait>();
  const recordedAs = new WeakMap<Wait, AnyWait>();
  const claim = (step: StepView, { kind, key, name }: Wait): AnyWait | undefined => {
    const { questions = [], waits = [] } = script.stepAt(step) ?? {};
    const found = (kind === "question" ? questions : waits).find(
      (wait: AnyWait) =>
        !used.has(wait) &&
        wait.key === key &&
        (isQuestion(wait) || (wait.kind === kind && wait.name === name)),
    );
    if (found) used.add(found);
    return found;
  };
  const deliver = ({ id, name }: Wait, recorded: AnyWait) => {
    const now = asyncScheduler.now();
    if (isQuestion(recorded)) run.answer(id, deepCopy(recorded.answer), now);
    else run.notify({ name: name!, value: deepCopy(recorded.value) }, now);
  };

  return {
    refuse: (...args) => handler.refuse(...args),
    suspend: (...args) => handler.suspend?.(...args),
    settle: (_step, wait) => void onResume(recordedAs.get(wait)?.endedAt ?? -Infinity),
    open(step, wait, schema) {
      if (!script.isLive(step.path, step.node.name)) return Subscription.EMPTY;
      const recorded = claim(step, wait);
      if (recorded) recordedAs.set(wait, recorded);
      if (!recorded || served[wait.kind]) return handler.open(step, wait, schema);
      if (recorded.status !== "received") return Subscription.EMPTY;
      const time = asyncScheduler.now() + recorded.endedAt! - recorded.startedAt;
      return setAlarm(time, () => deliver(wait, recorded));
    },
  };
}
