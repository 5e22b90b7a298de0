import type { DrawableEvent } from "./sittings.js";
import { durationText, nodeKey } from "./text.js";
import type { PlacedSitting, Span } from "./time-axis.js";

type StepEvent = Extract<DrawableEvent, { stepId: string }>;

interface StepMoment {
  readonly event: StepEvent;
  readonly x: number;
}

export type Outcome = "done" | "failed" | "paused" | "cancelled" | "unfinished";

/** One run of a node, within one sitting: a step that starts over is drawn twice. */
export interface Step extends Span {
  readonly index: number;
  /** The enclosing subgraph nodes, then its own. */
  readonly names: readonly string[];
  readonly key: string;
  readonly moments: readonly StepMoment[];
  readonly outcome: Outcome;
  readonly duration: number;
}

/** In the order in which they started. */
export const stepsOf = (sittings: readonly PlacedSitting[]): Step[] =>
  sittings.flatMap(stepsIn).map((step, index) => ({ ...step, index }));

function stepsIn(sitting: PlacedSitting): Omit<Step, "index">[] {
  const steps: StepMoment[][] = [];
  const byId = new Map<string, StepMoment[]>();
  for (const { event, x } of sitting.moments) {
    if (!("stepId" in event)) continue;
    // A route with no step before it comes from a router on START.
    if (event.type === "node-start" || (event.type !== "route" && !byId.has(event.stepId))) {
      steps.push([]);
      byId.set(event.stepId, steps.at(-1)!);
    }
    byId.get(event.stepId)?.push({ event, x });
  }
  return steps.map((moments) => {
    const { event: first, x: left } = moments[0]!;
    const names = [...first.path, first.node];
    const [outcome, last] = endingOf(moments, sitting);
    const endTime = last?.event.time ?? sitting.startTime + sitting.duration;
    const right = last?.x ?? sitting.right;
    return {
      names,
      key: nodeKey(names),
      moments,
      outcome,
      left,
      right,
      duration: endTime - first.time,
    };
  });
}

/** How a step ended, and at which of its own moments, unless it lasted as long as the sitting. */
function endingOf(moments: readonly StepMoment[], { end }: PlacedSitting): [Outcome, StepMoment?] {
  const last = (type: StepEvent["type"]) => moments.findLast(({ event }) => event.type === type);
  const [finish, error] = [last("node-end"), last("node-error")];
  if (finish) return ["done", finish];
  if (end?.status === "paused") return ["paused", last("interrupt")];
  if (error) return ["failed", error];
  return [end ? "cancelled" : "unfinished"];
}

export const stepName = ({ names }: Step): string => names.join(" › ");

export const outcomeText = (outcome: Outcome, duration: number): string =>
  `${outcome} ${outcome === "done" ? "in" : "after"} ${durationText(duration)}`;
