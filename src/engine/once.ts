import type { Questions } from "./interrupt.js";
import type { Kept } from "./seam.js";
import type { Step } from "./step.js";

/** Runs an effect, unless this step has run or is running one under `key`. A failure is not kept. */
export async function once(
  step: Step,
  questions: Questions,
  key: string,
  effect: () => unknown,
): Promise<unknown> {
  const effects = (step.effects ??= new Map<string, Promise<Kept>>());
  let ranHere = false;
  const perform = async (): Promise<Kept> => {
    ranHere = true;
    const before = questions.answered;
    const value = await effect();
    return { value, interrupts: questions.answered - before };
  };

  let kept = effects.get(key);
  if (!kept) {
    kept = step.run.seam?.once(step, key, perform) ?? perform();
    effects.set(key, kept);
    kept.catch(() => effects.delete(key));
  }
  const { value, interrupts } = await kept;
  if (!ranHere) questions.asked += interrupts;
  return value;
}
