import type { RecordedStep } from "../../durable/read/recording.js";
import type { Values } from "../../shared/plain.js";
import type { Shape } from "../../state/define-state.js";
import type { Snapshot } from "../../state/snapshot.js";
import type { RecordingIndex } from "../replay/recording-index.js";
import { Comparer } from "./comparer.js";

/** The snapshot that each recorded step started from, as far as it is known. */
export type Arrivals = ReadonlyMap<RecordedStep, Snapshot>;

/** What folding a recording's writes on today's graph has given. */
export interface Rebuilt {
  /** In the order in which the steps ended. */
  readonly arrivals: Arrivals;
  /** The finished steps that today's graph did not reach. */
  readonly missed: readonly RecordedStep[];
  /** The state where it stopped. */
  readonly state: Values;
  /** For each field, how many arrivals were known when a filter or a merge strategy first changed it. */
  readonly reshapedAt: ReadonlyMap<string, number>;
}

/**
 * The arrivals that can be trusted. Today's reducers, filters and merge strategies have made them,
 * and the recorded final state is the only evidence that those work as they did then.
 */
export function verifiedArrivals(shape: Shape, index: RecordingIndex, rebuilt: Rebuilt): Arrivals {
  const { status, state } = index.recording;
  // The state of a run that was still going is from an earlier pause.
  const finalState = status === "running" || status === "queued" ? undefined : state;
  const unverified = unverifiedFields(shape, finalState, rebuilt.state);
  const incomplete = fieldsWithUnfoldedWrites(index, rebuilt.missed);
  // The same writes have given another value.
  if (finalState && unverified.some((name) => !incomplete.has(name))) return new Map();

  // A field that could not be checked is trusted until the user's code has had a part in it.
  const count = Math.min(...unverified.map((name) => rebuilt.reshapedAt.get(name) ?? Infinity));
  const reduced = unverified.filter((name) => shape.byName.get(name)!.rules.kind === "reducer");
  const isUnreduced = ({ state, frame }: Snapshot) =>
    reduced.every((name) => state[name] === frame.start[name]);
  const arrivals = [...rebuilt.arrivals].slice(0, count);
  return new Map(arrivals.filter(([, arrival]) => isUnreduced(arrival)));
}

/** A local field is not part of a run's result, and a new one has no recorded value. */
function unverifiedFields(shape: Shape, recorded: Values | undefined, state: Values): string[] {
  const names = shape.slots.filter(({ rules }) => rules.kind !== "local").map(({ name }) => name);
  if (!recorded) return names;
  const comparer = new Comparer();
  return names.filter(
    (name) => Object.hasOwn(recorded, name) && !comparer.areEquivalent(recorded[name], state[name]),
  );
}

function fieldsWithUnfoldedWrites(
  index: RecordingIndex,
  missed: readonly RecordedStep[],
): Set<string> {
  const { steps, steers = [], updates, status } = index.recording;
  const stopped = status === "done" ? [] : index.current.filter((step) => step.status !== "done");
  const compensations = steps.filter((step) => step.compensates);
  const unfolded = [...missed, ...stopped, ...compensations];
  const writes = unfolded.flatMap((step) => step.writes);
  const routes = [...unfolded, ...writes].flatMap((each) => each.routes ?? []);
  const fromOutside = status === "done" && missed.length === 0 ? [] : [...steers, ...updates];
  const deltas = [...writes, ...fromOutside].map(({ delta }) => delta);
  const sent = routes.map((route) => route.sent ?? {});
  return new Set([...deltas, ...sent].flatMap((delta) => Object.keys(delta)));
}
