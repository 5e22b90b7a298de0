import { BadWrite } from "./bad-write.js";
import type { Shape } from "./define-state.js";
import type { Rules } from "./field.js";
import { NO_HISTORY, addWrite, type History } from "./history.js";
import { mergeField, type Track } from "./merge-field.js";
import { deepEqual } from "../shared/content.js";
import type { Values } from "../shared/plain.js";
import type { Write } from "./write.js";

/** What all the snapshots of one run, or of one subgraph's step, have in common. */
export interface Frame {
  readonly shape: Shape;
  /** The fields' starting values, with this run's defaults. */
  readonly start: Values;
  /** In a subgraph, the fields whose writes the parent receives. */
  readonly exported?: ReadonlySet<string> | undefined;
}

/** One branch's state, with the writes that made each field. */
export interface Snapshot {
  readonly frame: Frame;
  readonly state: Values;
  /** By slot index. */
  readonly histories: readonly History[];
  /** In a subgraph, the parent's snapshot with this branch's writes. No filter touches it. */
  readonly outer: Snapshot | undefined;
  /** How many of the run's steering inputs have been written to it. */
  readonly steered: number;
}

/** The first snapshot of a frame. It holds `seeds` as they are, and elsewhere starting values. */
export function firstSnapshot(frame: Frame, seeds?: Values, outer?: Snapshot): Snapshot {
  const { slots } = frame.shape;
  const steered = outer?.steered ?? 0;
  if (!seeds)
    return { frame, state: frame.start, histories: slots.map(() => NO_HISTORY), outer, steered };
  const state = { ...frame.start };
  const histories = slots.map(({ name, rules }) => {
    if (!Object.hasOwn(seeds, name)) return NO_HISTORY;
    state[name] = seeds[name];
    return addWrite(rules, NO_HISTORY, { name, kind: "seed", value: seeds[name] });
  });
  return { frame, state: Object.freeze(state), histories, outer, steered };
}

export const applyWrite = (rules: Rules, value: unknown, write: Write): unknown =>
  write.kind === "update" ? rules.apply(value, write.value) : write.value;

/** The writes of a subgraph that reach its parent. */
export const exportedWrites = ({ exported }: Frame, writes: readonly Write[]): readonly Write[] =>
  writes.filter(({ name }) => exported?.has(name));

/** The snapshot after a branch's own writes. */
export function fold(snapshot: Snapshot, writes: readonly Write[]): Snapshot {
  if (writes.length === 0) return snapshot;
  const { frame, outer } = snapshot;
  const state = { ...snapshot.state };
  let { histories } = snapshot;
  for (const write of writes) {
    const { name, index, rules } = frame.shape.byName.get(write.name)!;
    try {
      state[name] = applyWrite(rules, state[name], write);
    } catch (error) {
      throw BadWrite.under(name, error);
    }
    if (rules.kind === "local") continue;
    if (histories === snapshot.histories) histories = histories.slice();
    (histories as History[])[index] = addWrite(rules, histories[index]!, write);
  }
  return {
    frame,
    state: Object.freeze(state),
    histories,
    outer: outer && fold(outer, exportedWrites(frame, writes)),
    steered: snapshot.steered,
  };
}

/**
 * The snapshot after writes to the outermost graph. A subgraph gets only the writes to fields that
 * it and all graphs around it declare.
 */
export function foldShared(
  snapshot: Snapshot,
  writes: readonly Write[],
  steered = snapshot.steered,
): Snapshot {
  const { frame, state, histories } = snapshot;
  const outer = snapshot.outer && foldShared(snapshot.outer, writes, steered);
  const shared = writes.filter(({ name }) => isDeclaredThroughout(snapshot, name));
  return { ...fold({ frame, state, histories, outer: undefined, steered }, shared), outer };
}

/** Whether the graph of this snapshot, and every graph around it, has the field. */
export function isDeclaredThroughout(snapshot: Snapshot | undefined, name: string): boolean {
  for (; snapshot; snapshot = snapshot.outer)
    if (!snapshot.frame.shape.byName.has(name)) return false;
  return true;
}

export const trackOf = (snapshot: Snapshot, name: string, index: number): Track => ({
  value: snapshot.state[name],
  history: snapshot.histories[index]!,
});

export function tracksOf(snapshots: readonly Snapshot[], name: string, index: number): Track[] {
  const tracks = new Array<Track>(snapshots.length);
  for (let at = 0; at < tracks.length; at++) tracks[at] = trackOf(snapshots[at]!, name, index);
  return tracks;
}

/**
 * Joins branches, given in logical order, so that each of their writes counts once. With
 * `isSalvage`, a field whose reducer throws keeps the first branch's value.
 */
export function merge(snapshots: readonly Snapshot[], isSalvage = false): Snapshot {
  const first = snapshots[0]!;
  if (snapshots.length === 1) return first;
  const { frame } = first;
  const state = { ...first.state };
  const histories = first.histories.slice();
  for (const { name, index, rules } of frame.shape.slots) {
    if (rules.kind === "local") {
      const agree = snapshots.every((other) => deepEqual(other.state[name], state[name]));
      if (!agree) state[name] = frame.start[name];
    } else if (snapshots.some((other) => other.histories[index] !== histories[index])) {
      try {
        const merged = mergeField(rules, tracksOf(snapshots, name, index));
        state[name] = merged.value;
        histories[index] = merged.history;
      } catch (error) {
        if (!isSalvage) throw BadWrite.under(name, error);
      }
    }
  }
  const outer = mergeOuter(snapshots, isSalvage);
  return { frame, state: Object.freeze(state), histories, outer, steered: mostSteered(snapshots) };
}

export const mostSteered = (snapshots: readonly Snapshot[]): number =>
  snapshots.reduce((most, { steered }) => Math.max(most, steered), 0);

export const mergeOuter = (
  snapshots: readonly Snapshot[],
  isSalvage = false,
): Snapshot | undefined =>
  snapshots[0]!.outer &&
  merge(
    snapshots.map(({ outer }) => outer!),
    isSalvage,
  );

/** The snapshot as it is at `END`: its local fields are back at their starting values. */
export function withoutLocals(snapshot: Snapshot): Snapshot {
  const { shape, start } = snapshot.frame;
  if (shape.locals.every(({ name }) => snapshot.state[name] === start[name])) return snapshot;
  const state = { ...snapshot.state };
  for (const { name } of shape.locals) state[name] = start[name];
  return { ...snapshot, state: Object.freeze(state) };
}
