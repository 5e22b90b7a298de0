// What `replay` and `rerun` both make of their arguments.
import type { Recording } from "../../durable/read/recording.js";
import { resolvePath, unknownPath } from "../../plan/paths.js";
import type { Limits, Plan } from "../../plan/plan.js";
import { GraphError } from "../../shared/graph-error.js";
import { aName, expect } from "../../shared/options.js";
import type { Values } from "../../shared/plain.js";
import { messageOf } from "../../shared/wording.js";
import { restoreDelta } from "./restore-delta.js";

export const someNodes = expect(
  "a list of the nodes' names",
  (names) => Array.isArray(names) && [...names].every(aName.accepts),
);

/** The names along each path. `option` is such as `"replay(): live"`. */
export const nodesNamed = (option: string, plan: Plan, paths: readonly string[]): string[][] =>
  paths.map((path) => {
    const names = resolvePath(plan, path);
    if (names) return names;
    throw new GraphError("INVALID_OPTION", `${option} names the ${unknownPath(plan, path)}`);
  });

export const limitsOf = ({ limits }: Recording, given: Limits): Limits => ({
  concurrency: given.concurrency ?? limits.concurrency,
  timeout: given.timeout ?? limits.timeout,
  maxTurns: given.maxTurns ?? limits.maxTurns,
});

export function inputOf(caller: string, { shape }: Plan, { input, startedAt }: Recording): Values {
  if (startedAt === undefined) {
    const message = `${caller}: the run has not begun. Pass its input to simulate().`;
    throw new GraphError("INVALID_OPTION", message);
  }
  return orMismatch(caller, () => restoreDelta(shape, input));
}

/** Makes a `GRAPH_MISMATCH` of what `restore` throws. */
export function orMismatch<T>(caller: string, restore: () => T): T {
  try {
    return restore();
  } catch (error) {
    throw unfitStart(caller, error);
  }
}

export const unfitStart = (caller: string, cause: unknown): GraphError =>
  new GraphError(
    "GRAPH_MISMATCH",
    `${caller}: today's state refuses what the run was given (${messageOf(cause)}). Record the run anew.`,
    { cause },
  );
