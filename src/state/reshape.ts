import { BadWrite } from "./bad-write.js";
import type { Slot } from "./define-state.js";
import { isDirective } from "./directives.js";
import type { Author } from "./field.js";
import { DROPPED, addWrite } from "./history.js";
import { mergeField, type Track } from "./merge-field.js";
import { deepEqual } from "../shared/content.js";
import { isPromiseLike } from "../shared/plain.js";
import { mergeOuter, mostSteered, trackOf, tracksOf, type Snapshot } from "./snapshot.js";
import { requireFields, slotNamed } from "./write.js";

/** What a filter or merge strategy did to a field, as plain data. */
export type FieldChange =
  | { readonly name: string; readonly did: "keep"; readonly input: number }
  | { readonly name: string; readonly did: "drop" }
  | { readonly name: string; readonly did: "change"; readonly value: unknown };

/**
 * Checks the whole state that a filter or strategy gave for `inputs`. A field that is not in the
 * result was passed on from the first input.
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
    const input = whole < 0 && given ? indexOfValue(inputs, name, value) : whole;
    if (input === 0) return [];
    if (input > 0) return [{ name, did: "keep", input }];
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
  return identical >= 0
    ? identical
    : inputs.findIndex(({ state }) => deepEqual(state[name], value));
}

/** The snapshot that the changes make of `inputs`. */
export function reshape(inputs: readonly Snapshot[], changes: readonly FieldChange[]): Snapshot {
  const { frame, ...first } = inputs[0]!;
  const state = { ...first.state };
  const histories = first.histories.slice();
  for (const change of changes) {
    const slot = frame.shape.byName.get(change.name)!;
    try {
      const track = trackAfter(change, slot, inputs);
      state[slot.name] = track.value;
      histories[slot.index] = track.history;
    } catch (error) {
      throw BadWrite.under(slot.name, error);
    }
  }
  return {
    frame,
    state: Object.freeze(state),
    histories,
    outer: mergeOuter(inputs),
    steered: mostSteered(inputs),
  };
}

function trackAfter(change: FieldChange, slot: Slot, inputs: readonly Snapshot[]): Track {
  const { name, index, rules } = slot;
  if (change.did === "keep") return trackOf(inputs[change.input]!, name, index);
  if (change.did === "drop") return { value: inputs[0]!.frame.start[name], history: DROPPED };

  const { value } = change;
  if (rules.kind === "messages") {
    return { value, history: addWrite(rules, DROPPED, { name, kind: "copy", value }) };
  }
  const seen = mergeField(rules, tracksOf(inputs, name, index)).history;
  return { value, history: addWrite(rules, seen, { name, kind: "replace", value }) };
}
