import * as z from "zod/mini";
import { GraphBuilder } from "../api/graph-builder.js";
import type { Graph } from "../api/graph.js";
import { END } from "../plan/names.js";
import { GraphError } from "../shared/graph-error.js";
import { loadAhead } from "../shared/loading.js";
import { checkOptions } from "../shared/options.js";
import { withRole } from "../shared/role.js";
import { didYouMean, quote } from "../shared/wording.js";
import { appendMessages } from "../state/append-messages.js";
import { defineState, type FieldSpecs, type StateDefinition } from "../state/define-state.js";
import { local } from "../state/fields.js";
import type { ZodSchema } from "../state/schema.js";
import { approvalNode } from "./approval.js";
import { awaitsProvider, repliesOfTurn } from "./history.js";
import { modelNode } from "./model-node.js";
import { afterModel, afterTool, canPause } from "./next-step.js";
import {
  AGENT_OPTIONS,
  checkCompact,
  type AgentChunk,
  type AgentOptions,
  type AgentState,
  type NoFields,
  type Options,
} from "./options.js";
import { clearOutput } from "./output.js";
import { retryOf } from "./retry.js";
import { STEP } from "./run-tool.js";
import { loadSdk } from "./sdk.js";
import { checkSettings, checkTools } from "./settings.js";
import type { Setup, State } from "./setup.js";
import { toolNode } from "./tool-node.js";

/**
 * A model that calls tools until it has an answer, as an ordinary graph: to run, draw, nest or make
 * durable. Its node `model` makes one streamed call, and its node `tool` has one step for each call,
 * after a step of `approval` if the tool may need one.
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
  const taken = ["messages", "output", "toolCall", "agentTurn", ...alsoTaken].find(
    (name) => name in fields,
  );
  if (taken === undefined) return;
  const message = `${where}: the field ${quote(taken)} is the agent's own. Give yours another name.`;
  throw new GraphError("INVALID_OPTION", message);
}

/** The field in which an agent counts its turn's model calls. */
export const turnField = () =>
  local(z.object({ modelCalls: z.number(), replyId: z.optional(z.string()) }));

export function buildAgent(given: Setup): Graph<StateDefinition> {
  const { where, options, handoffs } = given;
  const { name, outputSchema, fields, retry, timeout, use } = options;
  checkStatic(where, options);
  if (options.compact) checkCompact(where, options.compact);
  loadAhead(loadSdk());
  const queue = queueOf(options);
  const setup = { ...given, queue };

  const shape = defineState({
    messages: appendMessages(),
    output: z.optional(outputSchema ?? z.string()),
    ...fields,
    toolCall: local(z.object({ index: z.number(), id: z.string(), name: z.string() })),
    agentTurn: turnField(),
  });
  const builder = new GraphBuilder<StateDefinition<State, object>, unknown, AgentChunk>(
    shape as never,
  );
  builder.addNode("model", withRole("model", modelNode(setup)), {
    actionMode: "settled",
    // A provider refuses a message in the middle of a call of its own.
    steerable: canPause(setup) ? ({ messages }) => !awaitsProvider(repliesOfTurn(messages)) : true,
    retry: retryOf(retry),
    use: [clearOutput],
    ...(timeout !== undefined && { timeout }),
  });
  builder.addNode(
    "tool",
    withRole("tool", toolNode(setup)),
    queue && !queue.inChains ? { concurrency: queue.slots } : {},
  );
  // Every agent has it, so that an open question outlasts a deploy that drops `needsApproval`.
  builder.addNode("approval", approvalNode(setup));
  builder.setEntryPoint("model");
  builder.addConditionEdge("model", afterModel(setup), {
    possibleTargets: ["tool", END, "approval", ...(canPause(setup) ? ["model"] : [])],
  });
  const others = [
    ...(queue?.inChains ? ["tool", "approval"] : []),
    ...(handoffs?.size ? [END] : []),
  ];
  if (others.length === 0) builder.addEdge("tool", "model");
  else
    builder.addConditionEdge("tool", afterTool(setup), { possibleTargets: ["model", ...others] });
  builder.addEdge("approval", "tool");
  return builder.build({ ...(name && { name }), ...(use && { use }) }) as never;
}

/** What a function gives is checked at each call. */
function checkStatic(where: string, { tools = {}, settings, repeatable = [] }: Options): void {
  if (typeof settings !== "function") checkSettings(where, settings);
  if (typeof tools === "function") return;
  const names = Object.keys(checkTools(where, tools));
  const stray = repeatable.find((name) => !names.includes(name));
  if (stray === undefined) return;
  const message = `${where}: repeatable names ${quote(stray)}, which is none of its tools.${didYouMean(stray, names)}`;
  throw new GraphError("INVALID_OPTION", message);
}

/**
 * A step that waits gives up its place under a node's `concurrency`. So where a call can wait, the
 * calls form chains instead: the first few start, and each that ends starts the next of its chain.
 */
function queueOf({ tools = {}, toolConcurrency: slots }: Options): Setup["queue"] {
  if (slots === undefined || slots === Infinity) return undefined;
  const inChains =
    typeof tools === "function" ||
    Object.values(tools).some(
      (tool) => tool.needsApproval || STEP in tool || (!tool.execute && tool.type !== "provider"),
    );
  return { slots, inChains };
}
