// What follows a reply, and what follows a tool call.
import { send } from "../api/routes.js";
import { raise } from "../engine/index.js";
import { END } from "../plan/names.js";
import { GraphError } from "../shared/graph-error.js";
import { quote } from "../shared/wording.js";
import { isGated, tasksOf, type Task } from "../state/call-results.js";
import type { Message, ToolCall } from "../state/message.js";
import { callsOf, nameOf, type Reply } from "../state/read-message.js";
import { outlineOfCall, parsedOf } from "../state/reply-parts.js";
import { awaitsProvider, lastReplyAt, repliesOfTurn, roundsOfCalls } from "./history.js";
import type { Setup, State } from "./setup.js";

const DEFAULT_MAX_MODEL_CALLS = 25;

export const maxModelCallsOf = ({ options }: Setup): number =>
  options.maxModelCalls ?? DEFAULT_MAX_MODEL_CALLS;

/** A run that takes up another's unfinished turn has only the messages to go by. */
export const modelCallsIn = ({ agentTurn, messages }: State): number =>
  agentTurn?.modelCalls ?? roundsOfCalls(messages);

/** Only a provider's own tool can pause a reply. */
export const canPause = ({ options: { tools = {} } }: Setup): boolean =>
  typeof tools === "function" || Object.values(tools).some(({ type }) => type === "provider");

/**
 * Whether a reply ends its turn though it may have calls, whose arguments may then be incomplete.
 * If none of them could run anyway, the model is told what is wrong with them, as by the SDK.
 */
export function isCutShort(reply: Reply): boolean {
  if (reply.finish_reason !== "length" && reply.finish_reason !== "content-filter") return false;
  const calls = callsOf(reply);
  return calls.length === 0 || calls.some((call) => isValid(reply, call));
}

const isValid = (reply: Reply, call: ToolCall): boolean =>
  !parsedOf(call, outlineOfCall(reply, call.id)?.notes)?.invalid;

/** The place of the call that hands the conversation over, or -1. */
export const handoffIn = ({ handoffs }: Setup, reply: Reply): number =>
  callsOf(reply).findIndex((call) => handoffs?.has(nameOf(call)) && isValid(reply, call));

/** Whether the turn ends with this reply, which is or is to be the last of the messages. */
export function isAnswer(setup: Setup, reply: Reply, messages: readonly Message[]): boolean {
  if (isCutShort(reply)) return true;
  if (tasksOf(reply).length > 0) return false;
  return !canPause(setup) || !awaitsProvider([...repliesOfTurn(messages), reply]);
}

/** The reply whose calls are at work, unless it has been removed. */
export function currentReply({ messages, agentTurn }: State): Reply | undefined {
  const id = agentTurn?.replyId;
  const reply = id === undefined ? undefined : messages.findLast(({ msg_id }) => msg_id === id);
  return (reply ?? messages[lastReplyAt(messages)]) as Reply | undefined;
}

export const afterModel = (setup: Setup) => (state: State) => {
  const { messages, agentTurn } = state;
  const last = messages.at(-1);
  const reply = last?.role === "assistant" ? last : currentReply(state);
  // A middleware may have stood in for the model, and given no reply.
  if (!reply || (reply !== last && reply.msg_id !== agentTurn?.replyId)) return END;
  if (isAnswer(setup, reply, messages)) return END;

  const isCounted = reply.msg_id === agentTurn?.replyId;
  const modelCalls = isCounted ? agentTurn.modelCalls : roundsOfCalls(messages);
  if (modelCalls >= maxModelCallsOf(setup)) throw tooManyCalls(setup);
  const tasks = tasksOf(reply);
  if (tasks.length === 0) return "model";
  const first = setup.queue?.inChains ? tasks.slice(0, setup.queue.slots) : tasks;
  return first.map((task, index) => toTask(reply, task, index));
};

export const afterTool = (setup: Setup) => (state: State) => {
  const { queue } = setup;
  const reply = currentReply(state);
  const tasks = reply ? tasksOf(reply) : [];
  const next = queue?.inChains ? state.toolCall.index + queue.slots : Infinity;
  if (next < tasks.length) return toTask(reply!, tasks[next]!, next);
  return reply && handoffIn(setup, reply) >= 0 ? END : "model";
};

const toTask = (reply: Reply, task: Task, index: number) =>
  send(isGated(reply, task) ? "approval" : "tool", {
    toolCall: { index, id: task.id, name: task.name },
  });

function tooManyCalls(setup: Setup): GraphError {
  const { name } = setup.options;
  const who = name === undefined ? "The agent" : `The agent ${quote(name)}`;
  const message = `${who} still calls tools after ${maxModelCallsOf(setup)} model calls. Raise maxModelCalls, or tell the model when to stop.`;
  return raise(new GraphError("MAX_MODEL_CALLS", message, { node: "model" }));
}
