// Checks a new run's input against the graph, and makes the header fields that need the graph.
import { v4 as uuid } from "uuid";
import { adoptFrom, type Options } from "../../api/start-run.js";
import { badInput } from "../../engine/index.js";
import { isCondition } from "../../plan/plan.js";
import { GraphError } from "../../shared/graph-error.js";
import { isPlainObject, type Values } from "../../shared/plain.js";
import { accumulates } from "../../state/field.js";
import { parseDelta } from "../../state/write.js";
import type { HeaderFields } from "../client/header.js";
import type { StoredOptions } from "../format/entries.js";
import type { TurnOptions } from "../option-types.js";
import type { Host } from "../read/host.js";
import { openedState } from "../read/opened-state.js";

/** The options of `start`, `submit`, `resume` or `fork`, with the types of the graph erased. */
export interface Request extends Options, StoredOptions, TurnOptions {
  readonly threadId?: string | undefined;
  readonly answers?: Values | undefined;
  readonly afterStep?: string;
  readonly update?: unknown;
}

/** What a new run's header has from the graph. Throws if the option `from` does not fit. */
export function headerFields(host: Host, request: Request): HeaderFields {
  const { from, threadId, newId = () => uuid() } = request;
  if (from !== undefined && threadId !== undefined) {
    const message = "A thread is a state to start from. Give from or threadId, not both.";
    throw new GraphError("INVALID_OPTION", message);
  }
  return {
    from: from === undefined ? undefined : adoptFrom(host.plan, from, { node: null, newId }),
    entryPoints: host.graph === undefined ? entryPointsOf(host) : undefined,
  };
}

/**
 * The first nodes, by which a graph without a name recognises its runs. A later edit may remove a
 * router's target that the run never took, so those count only if no plain edge leaves `START`.
 */
function entryPointsOf({ plan }: Host): string[] {
  const { links } = plan.start;
  const plain = links.flatMap((link) => (isCondition(link) ? [] : [link]));
  const routed = links.flatMap((link) => (isCondition(link) ? [...link.targets.values()] : []));
  const nodes = (plain.length > 0 ? plain : routed).map(({ group }) => group.node);
  return nodes.filter(({ body }) => body).map(({ name }) => name);
}

/** A thread's state may change before the run starts, so on a thread only the input's writes are checked. */
export function checkInput({ plan }: Host, input: unknown, from: Values | "thread"): void {
  if (from !== "thread") {
    openedState(plan, from, input);
    return;
  }
  const { shape } = plan;
  const mayBeFirstValue = (name: string) =>
    shape.required.some((slot) => slot.name === name && accumulates(slot.rules));
  const writes = isPlainObject(input)
    ? Object.fromEntries(Object.entries(input).filter(([name]) => !mayBeFirstValue(name)))
    : input;
  try {
    parseDelta(shape, writes, { node: null, newId: () => "unused" }, shape.start);
  } catch (error) {
    throw badInput("The input", error);
  }
}
