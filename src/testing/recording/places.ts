import type { RecordedPlace, RecordedRoute } from "../../durable/read/recording.js";
import { attemptsAround, callerAt } from "../../durable/replay/record-step.js";
import type { Outcome, StepView } from "../../engine/index.js";
import type { Values } from "../../shared/plain.js";
import { deltaOf, type Write } from "../../state/write.js";

export const placeOf = (step: StepView): RecordedPlace => ({
  node: step.node.name,
  path: step.path,
  stepId: step.id,
  pathAttempts: attemptsAround(step),
  ...callerAt(step.calls),
  ...(step.compensates && { compensates: step.compensates }),
});

/** The same for all steps of one node. */
export const nodeKey = (path: readonly string[], node: string): string =>
  JSON.stringify([...path, node]);

export const deltaAt = ({ plan }: StepView, writes: readonly Write[]): Values =>
  deltaOf(writes, (name) => plan.shape.byName.get(name)?.rules.kind);

/** What a step's routers chose. */
export const routesOf = ({ step, exits = [] }: Outcome): RecordedRoute[] =>
  exits
    .filter(({ edge }) => edge.conditional)
    .map(({ edge, sent }) => ({
      to: edge.group.node.name,
      ...(sent && { sent: deltaAt(step, sent) }),
    }));
