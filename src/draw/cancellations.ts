import { countWhile } from "./count-while.js";
import { type StepMoment, type Trace, entryOf, inOrder, lastOf } from "./traces.js";

/** The passes through one node's subgraph, or through the graphs that it calls. */
interface Passes {
  /** The steps that have an attempt under way, each with the order of its start, oldest first. */
  readonly open: Map<Trace, number>;
  /** How many of those will end well. */
  succeeding: number;
  /** Inner steps that have given their last event without ending, in lists of like steps. */
  readonly silent: Map<string, Trace[]>;
}

/**
 * Finds the moment at which each step inside a subgraph was cut off. Such a step has no event of
 * its own for that: the end of the attempt around it stands for one.
 */
export function cancellationsOf(traces: readonly Trace[]): Map<Trace, StepMoment> {
  const cuts = new Map<Trace, StepMoment>();
  const byKey = new Map<string, Passes>();
  for (const { parentKey } of traces) {
    if (parentKey)
      entryOf(byKey, parentKey, () => ({ open: new Map(), succeeding: 0, silent: new Map() }));
  }
  if (byKey.size === 0) return cuts;
  const willSucceed = new Set<Trace>();

  function open(trace: Trace, { order }: StepMoment): void {
    const passes = byKey.get(trace.key);
    if (!passes) return;
    passes.open.set(trace, order);
    const next = trace.moments.find((later) => later.order > order && endsAttempt(later));
    if (next?.event.type !== "node-end") return;
    willSucceed.add(trace);
    passes.succeeding++;
  }

  function close(trace: Trace, at: StepMoment): void {
    const passes = byKey.get(trace.key);
    const since = passes?.open.get(trace);
    if (!passes || since === undefined) return;
    const failing = passes.open.size - passes.succeeding;
    const endsWell = willSucceed.delete(trace);
    if (endsWell) passes.succeeding--;
    passes.open.delete(trace);
    const [oldest = Infinity] = passes.open.values();
    for (const silent of passes.silent.values()) {
      // Events do not say which of several passes a step is in, so each that fails takes its share.
      const share = endsWell ? 0 : Math.floor(silent.length / failing);
      const own = take(silent, since, share);
      for (const inner of [...own, ...silent.splice(0, countBefore(silent, oldest))])
        cut(inner, at);
    }
  }

  function cut(trace: Trace, at: StepMoment): void {
    cuts.set(trace, at);
    close(trace, at);
  }

  /** A failure ends the called graph at once, though its caller may catch that and go on. */
  function endCall({ parentKey }: Trace, at: StepMoment): void {
    const passes = byKey.get(parentKey);
    if (at.event.call === undefined || passes?.open.size !== 1) return;
    for (const silent of passes.silent.values()) {
      if (silent[0]?.moments[0]!.event.call !== at.event.call) continue;
      for (const inner of silent.splice(0)) cut(inner, at);
    }
  }

  for (const [trace, moment] of inOrder(traces)) {
    const { type, call } = moment.event;
    const isLast = moment === trace.moments.at(-1);
    const hasFailed = isLast && type === "node-error";
    if (endsAttempt(moment)) close(trace, moment);
    if (moment === trace.moments[0] || endsAttempt(moment)) {
      if (type !== "node-end" && !hasFailed) open(trace, moment);
    }
    if (!isLast || !trace.parentKey || lastOf(trace, "node-end")) continue;
    const kind = JSON.stringify([trace.key, call, hasFailed]);
    const silent = entryOf(byKey.get(trace.parentKey)!.silent, kind, () => []);
    silent.splice(countBefore(silent, startOf(trace)), 0, trace);
    if (hasFailed && isFollowedByCaller(trace, moment)) endCall(trace, moment);
  }
  return cuts;

  /** Until then, the failed step's `onError` may still be at work. */
  function isFollowedByCaller({ parentKey }: Trace, { order }: StepMoment): boolean {
    const [caller] = byKey.get(parentKey)!.open.keys();
    return caller !== undefined && caller.moments.at(-1)!.order > order;
  }
}

const endsAttempt = ({ event: { type } }: StepMoment): boolean =>
  type === "node-retry" || type === "node-error" || type === "node-end";

const startOf = ({ moments }: Trace): number => moments[0]!.order;

/** Removes the oldest `count` steps that started after `since`. */
const take = (traces: Trace[], since: number, count: number): Trace[] =>
  traces.splice(countBefore(traces, since), count);

/** How many of these steps, which are sorted by their starts, started before `order`. */
const countBefore = (traces: readonly Trace[], order: number): number =>
  countWhile(traces, (trace) => startOf(trace) < order);
