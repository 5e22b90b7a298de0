import { diverge, type Divergence } from "./divergence.js";
import { accumulates, type Rules } from "./field.js";
import { LONG_HISTORY, absorb, graft, type History } from "./history.js";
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
  const overCopy = tracks.some(({ history }) => history.afterCopy);
  if (!cells.some(({ role }) => role === "covers")) {
    const value = absorb(rules, first!.value, writesOf(unseen), overCopy);
    return { value, history: graftAll(first!.history, unseen) };
  }

  // A replace voids the common past too, so the value is built again from the first that stands.
  const covered = coveredWrites(cells, divergence.common);
  const all = divergence.own.toReversed().concat(unseen);
  const base = all.find(({ write }) => write.kind === "replace" && !covered.has(write))!;
  const standing = all.filter((cell) => cell !== base && !covered.has(cell.write));
  const past = graftAll(
    divergence.common,
    all.filter(({ write }) => covered.has(write)),
  );
  return {
    value: absorb(rules, base.write.value, writesOf(standing), overCopy),
    history: graftAll(graft(past, base, "covers"), standing),
  };
}

const writesOf = (cells: readonly History[]): Write[] => cells.map(({ write }) => write);

const graftAll = (history: History, cells: readonly History[]): History =>
  cells.reduce((past, cell) => graft(past, cell, "counts"), history);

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
    const offered = cells[index]!.find(({ role }) => role !== "lost");
    for (const cell of unseen[index]!) {
      history = graft(history, cell, cell === offered ? "counts" : "lost");
      if (cell === offered) value = track.value;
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
