import type { Questions } from "./interrupt.js";
import type { EffectResult } from "../model/port.js";
import type { Step } from "./step.js";

/** Runs an effect, unless this step has run or is running one under `key`. A failure is not kept. */
export async function once(
  step: Step,
  questions: Questions,
  key: string,
  effect: () => unknown,
): Promise<unknown> {
  const effects = (step.keeper.effects ??= new Map<string, Promise<EffectResult>>());
  let ranHere = false;
  const perform = async (): Promise<EffectResult> => {
    ranHere = true;
    const before = questions.answered;
    const value = await effect();
    return { value, interrupts: questions.answered - before };
  };

  const name = step.id + key;
  let kept = effects.get(name);
  if (!kept) {
    questions.started.add(key);
    kept = step.run.seam?.once(step, key, perform) ?? perform();
    effects.set(name, kept);
    kept.catch(() => effects.delete(name));
  }
  const isInherited = !questions.started.has(key);
  try {
    const { value, interrupts } = await kept;
    if (!ranHere) questions.asked += interrupts;
    return value;
  } catch (error) {
    // An earlier attempt's effect may fail for the very reason that its signal has aborted.
    if (isInherited && !questions.areWithdrawn) return once(step, questions, key, effect);
    throw error;
  }
}
