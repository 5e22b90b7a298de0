import { merge } from "../../state/snapshot.js";
import { Branch, levelOf } from "../model/branch.js";
import { inLogicalOrder, logicallyLast } from "../model/logical-order.js";
import { stepOn, type Scope } from "../model/scope.js";
import { emittedItem, type Stream } from "../model/stream.js";

/** The fewest arrivals at `END` between two merges. */
export const MERGE_AFTER = 256;

/** What is known of one stream's branches. */
interface Survey {
  readonly ended: Branch[];
  /** The first item that may yet send a branch to `END`. */
  firstOpen: number;
}

const indexOf = ({ item }: Branch): number => emittedItem(item)!.index;

/**
 * Merges the branches that each stream has at `END` into one, in the order of emission. Only items
 * that are over, as all before them are, take part. So it may be called at any time, which keeps an
 * endless stream small, and the result is the same. Gives the arrivals to wait for until the next call.
 */
export function mergeStreams(scope: Scope, isAtRest = false): number {
  const { live } = scope;
  const surveys = survey(scope, isAtRest);
  let longestList = 0;
  const innermostFirst = [...surveys].sort(([a], [b]) => levelOf(b.item) - levelOf(a.item));
  for (const [stream, { ended, firstOpen }] of innermostFirst) {
    const over = ended
      .filter((branch) => indexOf(branch) < firstOpen)
      .sort((a, b) => indexOf(a) - indexOf(b) || inLogicalOrder(a, b));
    if (over.length === 0) continue;
    const snapshot = merge(over.map((branch) => branch.snapshot));
    const { edge, key, depth, fork } = logicallyLast(over);
    const isWhole = firstOpen === Infinity;
    const item = isWhole ? stream.item : over.at(-1)!.item;
    const merged = new Branch(snapshot, edge, key, depth, fork, item);
    for (const branch of over) live.remove(branch);
    live.add(merged, undefined);
    if (isWhole && stream.outer) surveys.get(stream.outer)!.ended.push(merged);
    for (const value of Object.values(snapshot.state)) {
      if (Array.isArray(value)) longestList = Math.max(longestList, value.length);
    }
  }
  // Each merge visits every branch and copies every list, so it must get rarer as they grow.
  return MERGE_AFTER + live.size + Math.floor(longestList / 64);
}

function survey({ live, plan }: Scope, isAtRest: boolean): Map<Stream, Survey> {
  const surveys = new Map<Stream, Survey>();
  const surveyOf = (innermost: Stream): Survey => {
    let stream: Stream | undefined = innermost;
    while (stream && !surveys.has(stream)) {
      surveys.set(stream, { ended: [], firstOpen: Infinity });
      stream = stream.outer;
    }
    return surveys.get(innermost)!;
  };
  /** Notes an open item. True if it is its stream's first, so that the streams around it must be kept open too. */
  const keepOpen = (stream: Stream, index: number): boolean => {
    const { firstOpen } = surveyOf(stream);
    surveyOf(stream).firstOpen = Math.min(firstOpen, index);
    return firstOpen === Infinity;
  };

  for (const branch of live.all()) {
    let item = emittedItem(branch.item);
    if (!branch.activeAt && branch.edge!.group.node === plan.end) {
      if (item) surveyOf(item.list).ended.push(branch);
    } else if (!isAtRest) {
      const own = stepOn(branch)?.stream;
      if (own) keepOpen(own, own.emitted);
      while (item && keepOpen(item.list, item.index)) item = emittedItem(item.parent);
    }
  }
  return surveys;
}
