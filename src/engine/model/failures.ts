import { START } from "../../plan/names.js";
import type { PlanNode } from "../../plan/plan.js";
import { BadWrite } from "../../state/bad-write.js";
import { GraphError, type GraphErrorCode } from "../../shared/graph-error.js";
import { messageOf, quote } from "../../shared/wording.js";

/** Where in a run something went wrong. */
export interface Site {
  readonly scope: {
    readonly path: readonly string[];
    readonly run?: { readonly hasMissedContext: boolean };
  };
  readonly node: PlanNode;
}

/** `node "a"`, or `node "a" in "outer" > "inner"`. */
export function siteText({
  scope: { path },
  node,
}: Pick<Site, "scope"> & { node: { name: string } }): string {
  const name = node.name === START ? "START" : `node ${quote(node.name)}`;
  return path.length === 0 ? name : `${name} in ${path.map(quote).join(" > ")}`;
}

export function failure(
  code: GraphErrorCode,
  message: string,
  { scope, node }: Site,
  details?: { cause: unknown },
): GraphError {
  const sentence = message[0]!.toUpperCase() + message.slice(1);
  return new GraphError(code, sentence, { node: node.name, path: scope.path, ...details });
}

/** Turns what user code threw or wrote into a `GraphError`. `part` is such as "The router of". */
export function toNodeError(error: unknown, part: string, site: Site): GraphError {
  const who = `${part} ${siteText(site)}`.trimStart();
  const lacksContext = error instanceof TypeError && site.scope.run?.hasMissedContext;
  const hint = lacksContext ? " (the run was given no context option)" : "";
  return error instanceof BadWrite
    ? failure("INVALID_UPDATE", `${who} gave an invalid update: ${error.message}`, site, {
        cause: error.cause,
      })
    : failure("NODE_FAILED", `${who} failed: ${messageOf(error)}${hint}`, site, { cause: error });
}

export const badInput = (what: string, error: unknown): unknown =>
  error instanceof BadWrite
    ? new GraphError("INVALID_UPDATE", `${what} is invalid: ${error.message}`, {
        cause: error.cause,
      })
    : error;

/** What `when`, `onError` and events are given: the error as user code threw it. */
export const asThrown = (error: unknown): unknown =>
  error instanceof GraphError && error.code === "NODE_FAILED" ? error.cause : error;

export const aborted = (cause: unknown): GraphError =>
  new GraphError("ABORTED", `The run was aborted: ${messageOf(cause)}`, { cause });

export const asGraphError = (cause: unknown): GraphError =>
  cause instanceof GraphError
    ? cause
    : new GraphError("NODE_FAILED", `The run failed: ${messageOf(cause)}`, { cause });
