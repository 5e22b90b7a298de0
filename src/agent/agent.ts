import * as z from "zod/mini";
import { GraphBuilder } from "../api/graph-builder.js";
import type { Graph } from "../api/graph.js";
import { send } from "../api/routes.js";
import { raise } from "../engine/index.js";
import { END } from "../plan/names.js";
import { GraphError } from "../shared/graph-error.js";
import { loadAhead } from "../shared/loading.js";
import { checkOptions } from "../shared/options.js";
import { withRole } from "../shared/role.js";
import { quote } from "../shared/wording.js";
import { appendMessages } from "../state/append-messages.js";
import { defineState, type FieldSpecs, type StateDefinition } from "../state/define-state.js";
import { local } from "../state/fields.js";
import type { ToolCall } from "../state/message.js";
import type { ZodSchema } from "../state/schema.js";
import { callsOf, nameOf } from "../state/read-message.js";
import { lastReplyAt, roundsOfCalls } from "./history.js";
import { modelNode } from "./model-node.js";
import {
  AGENT_OPTIONS,
  checkTools,
  type AgentChunk,
  type AgentOptions,
  type AgentState,
  type NoFields,
  type Options,
} from "./options.js";
import { STEP } from "./run-tool.js";
import { loadSdk } from "./sdk.js";
import type { Setup, State } from "./setup.js";
import { toolNode } from "./tool-node.js";

const DEFAULT_MAX_MODEL_CALLS = 25;

/**
 * A model that calls tools until it has an answer, as an ordinary graph: to run, draw, nest or make
 * durable. Its node `model` makes one streamed call, and its node `tool` has one step for each call.
 *
 * @example
 * const helper = agent({ name: "helper", model, system: "Be brief.", tools: { weather } });
 * const { output } = await helper.run({ messages: { role: "user", content: "Rain today?" } });
 */
export function agent<
  Context = unknown,
  Fields extends FieldSpecs = NoFields,
  Schema extends ZodSchema = z.ZodMiniString,
>(
  options: AgentOptions<Context, Fields, Schema>,
): Graph<AgentState<Fields, z.output<Schema>>, Context, AgentChunk> {
  checkOptions("agent()", options, AGENT_OPTIONS);
  checkFields("agent()", options.fields);
  return buildAgent({ where: "agent()", options: { ...options } as Options }) as never;
}

export function checkFields(where: string, fields: object = {}, ...alsoTaken: string[]): void {
  const taken = ["messages", "output", "toolCall", ...alsoTaken].find((name) => name in fields);
  if (taken === undefined) return;
  const message = `${where}: the field ${quote(taken)} is the agent's own. Give yours another name.`;
  throw new GraphError("INVALID_OPTION", message);
}

export function buildAgent(setup: Setup): Graph<StateDefinition> {
  const { where, options, handoffs } = setup;
  const { name, tools = {}, outputSchema, fields, retry, timeout, toolConcurrency, use } = options;
  const { maxModelCalls = DEFAULT_MAX_MODEL_CALLS } = options;
  if (typeof tools !== "function") checkTools(where, tools);
  loadAhead(loadSdk());

  // A step that waits gives up its place under a node's `concurrency`. So where a call can wait, the
  // calls form chains instead: the first few start, and each that ends starts the next of its chain.
  const canWait =
    typeof tools === "function" ||
    Object.values(tools).some((tool) => tool.needsApproval || STEP in tool);
  const chains = (canWait && toolConcurrency) || Infinity;

  const afterModel = ({ messages }: State) => {
    const calls = callsOf(messages.at(-1));
    if (calls.length === 0) return END;
    if (roundsOfCalls(messages) >= maxModelCalls) throw tooManyCalls(name, maxModelCalls);
    return calls.slice(0, chains).map(toTool);
  };

  const afterTool = ({ messages, toolCall }: State) => {
    const calls = callsOf(messages[lastReplyAt(messages)]);
    const next = toolCall.index + chains;
    if (next < calls.length) return toTool(calls[next]!, next);
    return calls.some((call) => handoffs?.has(nameOf(call))) ? END : "model";
  };

  const shape = defineState({
    messages: appendMessages(),
    output: z.optional(outputSchema ?? z.string()),
    ...fields,
    toolCall: local(z.object({ index: z.number(), id: z.string(), name: z.string() })),
  });
  const builder = new GraphBuilder<StateDefinition<State, object>, unknown, AgentChunk>(
    shape as never,
  );
  builder.addNode("model", withRole("model", modelNode(setup)), {
    actionMode: "settled",
    ...(retry && { retry: unlessHopeless(retry) }),
    ...(timeout !== undefined && { timeout }),
  });
  builder.addNode(
    "tool",
    withRole("tool", toolNode(setup)),
    toolConcurrency && !canWait ? { concurrency: toolConcurrency } : {},
  );
  builder.setEntryPoint("model");
  builder.addConditionEdge("model", afterModel, { possibleTargets: ["tool", END] });
  const others = [...(chains < Infinity ? ["tool"] : []), ...(handoffs?.size ? [END] : [])];
  if (others.length === 0) builder.addEdge("tool", "model");
  else builder.addConditionEdge("tool", afterTool, { possibleTargets: ["model", ...others] });
  return builder.build({ ...(name && { name }), ...(use && { use }) }) as never;
}

/** No later attempt finds a package that is missing. A policy that is unfit is left to `build()`. */
function unlessHopeless(retry: NonNullable<Options["retry"]>): typeof retry {
  const { when = () => true } = retry;
  if (typeof when !== "function") return retry;
  const isHopeless = (error: unknown) =>
    error instanceof GraphError && error.code === "MISSING_PACKAGE";
  return { ...retry, when: (error) => !isHopeless(error) && when(error) };
}

const toTool = (call: ToolCall, index: number) =>
  send("tool", { toolCall: { index, id: call.id, name: nameOf(call) } });

function tooManyCalls(name: string | undefined, most: number): GraphError {
  const who = name === undefined ? "The agent" : `The agent ${quote(name)}`;
  const message = `${who} still calls tools after ${most} model calls. Raise maxModelCalls, or tell the model when to stop.`;
  return raise(new GraphError("MAX_MODEL_CALLS", message, { node: "model" }));
}
