import { BadWrite } from "./bad-write.js";
import type { Slot } from "./define-state.js";
import { isDirective } from "./directives.js";
import type { Author } from "./field.js";
import { DROPPED, remember } from "./history.js";
import { mergeField, type Track } from "./merge-field.js";
import { isPromiseLike, same } from "../shared/plain.js";
import { mergeOuter, trackOf, tracksOf, type Snapshot } from "./snapshot.js";
import { requireFields, slotNamed } from "./write.js";

/** What a filter or merge strategy did to a field, as plain data. */
export type FieldChange =
  | { readonly name: string; readonly did: "keep"; readonly input: number }
  | { readonly name: string; readonly did: "drop" }
  | { readonly name: string; readonly did: "change"; readonly value: unknown };

/**
 * Checks the whole state that a filter or strategy gave for `inputs`. A field with no verdict was
 * passed on from the first input.
 */
export function diffFields(
  inputs: readonly Snapshot[],
  output: unknown,
  author: Author,
): FieldChange[] {
  if (isPromiseLike(output)) {
    output.then(undefined, () => {});
    throw new BadWrite("it gave a promise. Make it synchronous, and do async work in a node.");
  }
  const { shape } = inputs[0]!.frame;
  const fields = requireFields(output);
  for (const name of Object.keys(fields)) slotNamed(shape, name);
  // Equal numbers can have different pasts, so an input that is handed back whole is asked first.
  const whole = inputs.findIndex(({ state }) => state === output);

  return shape.slots.flatMap(({ name, rules }): FieldChange[] => {
    const given = Object.hasOwn(fields, name);
    const value = given ? fields[name] : undefined;
    const input = whole >= 0 ? whole : given ? indexOfValue(inputs, name, value) : -1;
    if (input >= 0) return input === 0 ? [] : [{ name, did: "keep", input }];
    if (value === undefined) return rules.start ? [{ name, did: "drop" }] : [];
    try {
      if (isDirective(value)) throw new BadWrite(`give the new value, not ${value.directive}().`);
      const earlier = inputs.map(({ state }) => state[name]);
      return [{ name, did: "change", value: rules.parseValue(value, author, earlier) }];
    } catch (error) {
      throw BadWrite.under(name, error);
    }
  });
}

function indexOfValue(inputs: readonly Snapshot[], name: string, value: unknown): number {
  const identical = inputs.findIndex(({ state }) => Object.is(state[name], value));
  return identical >= 0 ? identical : inputs.findIndex(({ state }) => same(state[name], value));
}

/** The snapshot that the verdicts make of `inputs`. */
export function reshape(inputs: readonly Snapshot[], verdicts: readonly FieldChange[]): Snapshot {
  const { frame, ...first } = inputs[0]!;
  const state = { ...first.state };
  const histories = first.histories.slice();
  for (const verdict of verdicts) {
    const slot = frame.shape.byName.get(verdict.name)!;
    try {
      const track = trackAfter(verdict, slot, inputs);
      state[slot.name] = track.value;
      histories[slot.index] = track.history;
    } catch (error) {
      throw BadWrite.under(slot.name, error);
    }
  }
  return { frame, state: Object.freeze(state), histories, outer: mergeOuter(inputs) };
}

function trackAfter(verdict: FieldChange, slot: Slot, inputs: readonly Snapshot[]): Track {
  const { name, index, rules } = slot;
  if (verdict.did === "keep") return trackOf(inputs[verdict.input]!, name, index);
  if (verdict.did === "drop") return { value: inputs[0]!.frame.start[name], history: DROPPED };

  const { value } = verdict;
  if (rules.kind === "messages") {
    return { value, history: remember(rules, DROPPED, { name, kind: "copy", value }) };
  }
  const seen = mergeField(rules, tracksOf(inputs, name, index)).history;
  return { value, history: remember(rules, seen, { name, kind: "replace", value }) };
}
