import { diverge, type Divergence } from "./divergence.js";
import { accumulates, type Rules } from "./field.js";
import { absorb, graft, type History } from "./history.js";
import { overCopy } from "./over-copy.js";
import type { Write } from "./write.js";

/** One field's value and history on one branch. */
export interface Track {
  readonly value: unknown;
  readonly history: History;
}

/** Takes the first track, and folds in the writes of the others that it has not seen. */
export function mergeField(rules: Rules, tracks: readonly Track[]): Track {
  const ordered = rules.kind === "reducer" ? pastFirst(tracks) : tracks;
  const first = ordered[0]!;
  const later = ordered.slice(1);
  const divergence = diverge(first.history, later.map(historyOf));
  if (!accumulates(rules)) return pickWinner(first, later, divergence);

  const { common, own, cells, unseen } = divergence;
  const writesOf = (pending: readonly History[], folded: readonly History[]) =>
    tracks.some(isAfterCopy)
      ? overCopy(pending.map(writeOf), folded.map(writeOf))
      : pending.map(writeOf);
  if (!own.some(covers) && !cells.some(covers)) {
    const value = absorb(rules, first.value, writesOf(unseen, own));
    return { value, history: graftAll(first.history, unseen) };
  }

  // A replace covers the common past too, so the value is built again from the first uncovered one.
  const covered = coveredWrites(own.concat(cells), common);
  const all = own.toReversed().concat(unseen);
  const base = all.find(({ write }) => write.kind === "replace" && !covered.has(write))!;
  const effective = all.filter((cell) => cell !== base && !covered.has(cell.write));
  const past = graftAll(
    common,
    all.filter(({ write }) => covered.has(write)),
  );
  return {
    value: absorb(rules, base.write.value, writesOf(effective, [])),
    history: graftAll(graft(past, base, "covers"), effective),
  };
}

const covers = ({ role }: History): boolean => role === "covers";

const historyOf = ({ history }: Track): History => history;

const isAfterCopy = ({ history }: Track): boolean => history.afterCopy;

const writeOf = ({ write }: History): Write => write;

function graftAll(history: History, cells: readonly History[]): History {
  for (const cell of cells) history = graft(history, cell, "counts");
  return history;
}

function coveredWrites(cells: readonly History[], common: History): Set<Write> {
  const covered = new Set<History>();
  for (const { role, previous } of cells) {
    if (role !== "covers") continue;
    let cell = previous;
    while (cell.depth > common.depth && !covered.has(cell)) {
      covered.add(cell);
      cell = cell.previous;
    }
  }
  return new Set(Array.from(covered, writeOf));
}

/** Each later branch offers its winning write, which wins unless it has been seen already. */
function pickWinner(first: Track, later: readonly Track[], divergence: Divergence): Track {
  const { cells, starts, unseen } = divergence;
  const offers = new Map<History | undefined, Track>();
  later.forEach((track, index) => {
    const part = cells.slice(starts[index], starts[index + 1]);
    offers.set(
      part.find(({ role }) => role !== "lost"),
      track,
    );
  });
  let { value, history } = first;
  for (const cell of unseen) {
    const winner = offers.get(cell);
    history = graft(history, cell, winner ? "counts" : "lost");
    if (winner) value = winner.value;
  }
  return { value, history };
}

/**
 * A reducer's past may have been folded into one value, which cannot be run through the recipe again.
 * So a branch that has it goes before one that dropped the field, whether it is folded yet or not.
 */
function pastFirst(tracks: readonly Track[]): readonly Track[] {
  if (!tracks[0]!.history.afterDrop) return tracks;
  const past = tracks.find(({ history }) => !history.afterDrop && history.depth > 0);
  return past ? [past, ...tracks.filter((track) => track !== past)] : tracks;
}
