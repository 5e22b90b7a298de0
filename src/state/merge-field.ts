import { diverge, type Divergence } from "./divergence.js";
import { accumulates, type Rules } from "./field.js";
import { LONG_HISTORY, absorb, extend, type History } from "./history.js";
import type { Write } from "./write.js";

/** One field on one branch. */
export interface Track {
  readonly value: unknown;
  readonly history: History;
}

/** Takes the first track, and folds in the writes of the others that it has not seen. */
export function mergeField(rules: Rules, tracks: readonly Track[]): Track {
  const [first, ...later] = rules.kind === "reducer" ? longPastFirst(tracks) : tracks;
  const divergence = diverge(
    first!.history,
    later.map(({ history }) => history),
  );
  if (!accumulates(rules)) return pickWinner(first!, later, divergence);

  const cells = divergence.own.concat(divergence.cells.flat());
  const unseen = divergence.unseen.flat();
  const overCopy = cells.some(({ write }) => write.kind === "copy");
  if (!cells.some(({ role }) => role === "covers")) {
    const value = absorb(rules, first!.value, unseen, overCopy);
    return { value, history: extendAll(first!.history, unseen) };
  }

  // A replace voids the common past too, so the value is built again from the first that stands.
  const covered = coveredWrites(cells, divergence.common);
  const writes = divergence.own
    .map(({ write }) => write)
    .reverse()
    .concat(unseen);
  const base = writes.find((write) => write.kind === "replace" && !covered.has(write))!;
  const standing = writes.filter((write) => write !== base && !covered.has(write));
  const past = extendAll(
    divergence.common,
    writes.filter((write) => covered.has(write)),
  );
  return {
    value: absorb(rules, base.value, standing, overCopy),
    history: extendAll(extend(past, base, "covers"), standing),
  };
}

const extendAll = (history: History, writes: readonly Write[]): History =>
  writes.reduce((past, write) => extend(past, write, "counts"), history);

function coveredWrites(cells: readonly History[], common: History): Set<Write> {
  const covered = new Set<History>();
  for (const { role, previous } of cells) {
    if (role !== "covers") continue;
    for (let cell = previous; cell.depth > common.depth && !covered.has(cell);) {
      covered.add(cell);
      cell = cell.previous;
    }
  }
  return new Set(Array.from(covered, ({ write }) => write));
}

/** Each later branch offers its winning write, which wins unless it has been seen already. */
function pickWinner(first: Track, later: readonly Track[], { cells, unseen }: Divergence): Track {
  let { value, history } = first;
  later.forEach((track, index) => {
    const offered = cells[index]!.find(({ role }) => role !== "lost")?.write;
    for (const write of unseen[index]!) {
      history = extend(history, write, write === offered ? "counts" : "lost");
      if (write === offered) value = track.value;
    }
  });
  return { value, history };
}

/**
 * A reducer's long past may have been folded into one value, which cannot be run through the recipe
 * again. So it leads a branch that dropped the field, whether or not it has been folded yet.
 */
function longPastFirst(tracks: readonly Track[]): readonly Track[] {
  if (!tracks[0]!.history.afterDrop) return tracks;
  const long = tracks.find(({ history }) => !history.afterDrop && history.depth >= LONG_HISTORY);
  return long ? [long, ...tracks.filter((track) => track !== long)] : tracks;
}
