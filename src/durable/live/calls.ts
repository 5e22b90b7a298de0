import type { CallProgress } from "../../api/progress.js";
import type { StoredWrite } from "../format/entries.js";
import type { InFlight, Mirror } from "./mirror.js";
import { NOTHING } from "./run-progress.js";

/** The calls in flight: what each has committed, with what its steps in flight have written. */
export function callsIn({ index, inFlight }: Mirror): readonly CallProgress[] {
  const calls = index.calls.all.filter(({ hasEnded }) => !hasEnded);
  if (calls.length === 0) return NOTHING;
  const flights = new Map<string | undefined, InFlight[]>();
  for (const flight of inFlight.values()) {
    const id = flight.start.calls.at(-1);
    const others = flights.get(id);
    if (others) others.push(flight);
    else flights.set(id, [flight]);
  }
  const shown = calls.map((call) => {
    const { id, node, opening } = call;
    const own = flights.get(id) ?? [];
    const nodes = own.flatMap(({ start }) => (call.isOwn(start.path) ? start.node : []));
    const state = own.reduce(
      (before, { start, deltas }) => call.withWrites(before, start.path, deltas.flat()),
      call.committed.state,
    );
    const toolCallId = opening.called?.toolCallId;
    const running = Object.freeze([...new Set(nodes)]);
    return Object.freeze({
      id,
      node,
      ...(toolCallId !== undefined && { toolCallId }),
      running,
      state,
    });
  });
  return Object.freeze(shown);
}

/** The calls that are shown, with one more delta of a step. */
export function withDelta(
  shown: readonly CallProgress[],
  { index }: Mirror,
  { start }: InFlight,
  writes: readonly StoredWrite[],
): readonly CallProgress[] {
  const id = start.calls.at(-1);
  const at = id === undefined ? -1 : shown.findIndex((call) => call.id === id);
  if (at < 0) return shown;
  const state = index.calls.get(id!)!.withWrites(shown[at]!.state, start.path, writes);
  if (state === shown[at]!.state) return shown;
  return Object.freeze(shown.with(at, Object.freeze({ ...shown[at]!, state })));
}
