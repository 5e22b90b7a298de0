// The defaults that a pass starts with, in the rebuilt run and in the new one.
import type { StepView } from "../../engine/index.js";
import { deepEqual } from "../../shared/content.js";
import type { Values } from "../../shared/plain.js";
import type { RecordingIndex } from "../replay/recording-index.js";

/** The recorded defaults. A field that has gained one since is left `undefined`, which today's is not. */
export function defaultsThen(index: RecordingIndex, start: StepView): Values {
  const { state = {} } = index.recording;
  const existed = start.plan.shape.withDefaults.filter(
    ({ name, rules }) => rules.kind === "overwrite" && Object.hasOwn(state, name),
  );
  const unknown = Object.fromEntries(existed.map(({ name }) => [name, undefined]));
  return { ...unknown, ...index.defaultsAt(start) };
}

/** Of the recorded defaults, only those that differ in every run, such as an id or a time. */
export function defaultsToKeep(index: RecordingIndex, start: StepView): Values {
  const varies = (name: string): boolean => {
    const initial = start.plan.shape.byName.get(name)!.rules.start;
    return initial?.renew !== undefined && !deepEqual(initial.renew(), initial.value);
  };
  const recorded = Object.entries(index.defaultsAt(start));
  return Object.fromEntries(recorded.filter(([name]) => varies(name)));
}
