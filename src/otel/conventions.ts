// The names and attributes of spans, by OpenTelemetry's conventions for generative AI. They are
// spelt out here, since the package that lists them is several megabytes.
import { SpanKind, SpanStatusCode, type Attributes, type Span } from "@opentelemetry/api";
import type { Attempt } from "../engine/index.js";
import { isSubgraph, type Plan, type PlanNode } from "../plan/plan.js";
import { GraphError } from "../shared/graph-error.js";
import type { Values } from "../shared/plain.js";
import { shownName } from "../shared/shown-name.js";
import { roleOf, toolCallIn } from "../shared/role.js";
import { messageOf } from "../shared/wording.js";

export interface Naming {
  readonly name: string;
  readonly kind?: SpanKind;
  readonly attributes?: Attributes;
}

const operation = (type: string, subject?: string, attributes?: Attributes): Naming => ({
  name: subject ? `${type} ${subject}` : type,
  attributes: { "gen_ai.operation.name": type, ...attributes },
});

export function graphNaming({ nodes, settings }: Plan, nodeName?: string): Naming {
  const name = (settings.name as string | undefined) ?? nodeName;
  return nodes.some(({ body }) => roleOf(body) === "model")
    ? operation("invoke_agent", name, { "gen_ai.agent.name": name })
    : operation("invoke_workflow", name, { "gen_ai.workflow.name": name });
}

/**
 * The conventions have no span for an ordinary node, so that has the node's name. Some backends
 * drop a span without a `gen_ai` attribute, so it has an operation all the same.
 */
export function attemptNaming({ name, body }: PlanNode, attempt: Attempt): Naming {
  const { state } = attempt;
  if (isSubgraph(body)) return graphNaming(body, name);
  const role = roleOf(body);
  if (role === "model") return { ...operation("chat"), kind: SpanKind.CLIENT };
  if (role !== "tool") return { ...operation("execute_node"), name: shownName(attempt) };
  const call = toolCallIn(state);
  return operation("execute_tool", call.name, {
    "gen_ai.tool.name": call.name,
    "gen_ai.tool.type": "function",
    "gen_ai.tool.call.id": call.id,
  });
}

export const runAttributes = ({ runId, threadId }: Attempt): Attributes => ({
  "rxfabric.run.id": runId,
  "gen_ai.conversation.id": threadId,
});

/** Marks a tool's span as failed if its result is an error, which goes back to the model. */
export function noteResult(span: Span, result: Values | undefined): void {
  if (String(result?.output_type).startsWith("error"))
    span.setAttribute("error.type", "tool_error").setStatus({ code: SpanStatusCode.ERROR });
}

function errorType(error: unknown): string {
  if (error instanceof GraphError) return error.code;
  return error instanceof Error ? error.name : "_OTHER";
}

export function noteError(span: Span, error: unknown): void {
  const type = errorType(error);
  const message = messageOf(error);
  span.setAttribute("error.type", type).setStatus({ code: SpanStatusCode.ERROR, message });
  span.recordException(error instanceof Error ? error : message);
}
