import { START } from "../../plan/names.js";
import { BadWrite } from "../../state/bad-write.js";
import { GraphError, type GraphErrorCode } from "../../shared/graph-error.js";
import { messageOf, quote } from "../../shared/wording.js";

/** Where in a run something went wrong. */
export interface Site {
  readonly node: { readonly name: string };
  /** The subgraph nodes around it, outermost first. */
  readonly path: readonly string[];
  readonly run?: { readonly hasMissedContext: boolean };
}

/** `node "a"`, or `node "a" in "outer" > "inner"`. */
export function siteText({ node, path }: Site): string {
  const name = node.name === START ? "START" : `node ${quote(node.name)}`;
  return path.length === 0 ? name : `${name} in ${path.map(quote).join(" > ")}`;
}

export function failure(
  code: GraphErrorCode,
  message: string,
  { node, path }: Site,
  details?: { cause: unknown },
): GraphError {
  const sentence = message[0]!.toUpperCase() + message.slice(1);
  return new GraphError(code, sentence, { node: node.name, path, ...details });
}

const raisedInNode = new WeakSet<object>();

/** Marks an error that `ctx` raises in a node. If the node lets it pass, it keeps its code. */
export function raise(error: GraphError): GraphError {
  raisedInNode.add(error);
  return error;
}

export const isRaised = (error: unknown): boolean => raisedInNode.has(error as object);

/** Turns what user code threw or wrote into a `GraphError`. `part` is such as "The router of". */
export function toNodeError(error: unknown, part: string, site: Site): GraphError {
  if (isRaised(error)) return error as GraphError;
  const who = `${part} ${siteText(site)}`.trimStart();
  const lacksContext = error instanceof TypeError && site.run?.hasMissedContext;
  const hint = lacksContext ? " (the run was given no context option)" : "";
  return error instanceof BadWrite
    ? failure("INVALID_UPDATE", `${who} gave an invalid update: ${error.message}`, site, {
        cause: error.cause,
      })
    : failure("NODE_FAILED", `${who} failed: ${messageOf(error)}${hint}`, site, { cause: error });
}

/** `memory` is the words that name it. */
export function refusedByMemory(site: Site, memory: string, error: BadWrite): GraphError {
  const message = `${siteText(site)} gave an invalid update to ${memory}: ${error.message}`;
  return failure("INVALID_UPDATE", message, site, { cause: error.cause });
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

/** An answer, or the notice of this name, did not fit the schema that the node gave. */
export function misfit(
  site: Site,
  { name }: { name?: string | undefined },
  reason: string,
): GraphError {
  const isAnswer = name === undefined;
  const what = isAnswer ? "an answer" : `the notice ${quote(name)}`;
  const advice = isAnswer
    ? "Give one that does."
    : "It is dropped, and the node waits for another.";
  const message = `${siteText(site)} got ${what} that does not fit its schema (${reason}). ${advice}`;
  return failure("INVALID_ANSWER", message, site);
}
