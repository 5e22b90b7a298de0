// Which result belongs to which call, and what is known of a call that has none.
import type { Message } from "./message.js";
import { callsOf, nameOf, type Reply, type Result } from "./read-message.js";
import { outlineIn, outlineOfCall } from "./reply-parts.js";

/** What a reply asks of the graph: to run a call, or to approve one that the provider is to run. */
export interface Task {
  readonly id: string;
  readonly name: string;
  /** The provider's id for its request for approval. */
  readonly approvalId?: string;
}

/** How a reply's calls wait for each other under `toolConcurrency`. */
export interface CallQueue {
  readonly slots: number;
  /** Whether each call has its slot in advance, and does not take the first that is free. */
  readonly inChains: boolean;
}

const NONE: readonly Task[] = [];
/** Each model call looks at every reply, so each is read once. */
const knownTasks = new WeakMap<Reply, readonly Task[]>();

export function tasksOf(reply: Reply): readonly Task[] {
  if (!reply.tool_calls && !reply.model_parts) return NONE;
  const known = knownTasks.get(reply);
  if (known) return known;
  const tasks = readTasks(reply);
  if (Object.isFrozen(reply)) knownTasks.set(reply, tasks);
  return tasks;
}

function readTasks(reply: Reply): Task[] {
  const tasks: Task[] = callsOf(reply).map((call) => ({ id: call.id, name: nameOf(call) }));
  if (reply.partial) return tasks;
  for (const { type, toolCallId, approvalId } of outlineIn(reply)) {
    const call = type === "tool-approval-request" && outlineOfCall(reply, toolCallId!);
    if (call && call.providerExecuted)
      tasks.push({ id: toolCallId!, name: call.toolName!, approvalId: approvalId as string });
  }
  return tasks;
}

export const isGated = (reply: Reply, { id, approvalId }: Task): boolean =>
  approvalId !== undefined || outlineOfCall(reply, id)?.notes?.gated === true;

export const isFailure = ({ output_type }: Result): boolean =>
  output_type === "error-text" || output_type === "error-json";

/** A result that is `pending` only says that its call was approved, and may have started. */
export const isSettled = (result: Result | undefined): result is Result =>
  result !== undefined && !result.pending;

/** A reply's tasks, and in the same order the results that there are. */
export interface Round {
  readonly reply: Reply;
  readonly tasks: readonly Task[];
  readonly results: (Result | undefined)[];
}

/** A round for each reply that has tasks. */
export function roundsOf(messages: readonly Message[]): Map<Message, Round> {
  const rounds = new Map<Message, Round>();
  // Some providers use the same ids in every reply, so a result belongs to the latest such call.
  const latest = new Map<string, Round>();
  for (const message of messages) {
    if (message.role === "assistant") {
      const round = { reply: message, tasks: tasksOf(message), results: [] };
      if (round.tasks.length > 0) rounds.set(message, round);
      for (const { id } of round.tasks) latest.set(id, round);
    } else if (message.role === "tool") {
      const round = latest.get(message.tool_call_id);
      if (!round) continue;
      const { tasks, results } = round;
      const at = tasks.findIndex(({ id }, index) => id === message.tool_call_id && !results[index]);
      if (at >= 0) results[at] = message;
    }
  }
  return rounds;
}

/** The keys that tie a result to its task. */
export const resultKeys = (reply: Reply, { id, name }: Task, index: number) =>
  ({
    role: "tool",
    msg_id: `${reply.msg_id}:${index}`,
    tool_call_id: id,
    tool_name: name,
  }) as const;

/** A result that the agent gives in a tool's place. A client may read its text, unless it is `stopped`. */
export const standIn = (
  outcome: "not-started" | "unknown" | "stopped" | "left-out" | "unanswered",
  content: string,
) => ({ output_type: "error-text", outcome, content }) as const;

export const NOT_STARTED = "The turn was stopped before this call started. It did not run.";
export const STOPPED =
  "The turn was stopped before this call gave a result. It may or may not have run.";

/** The result of a task, in a turn that has ended. */
export function finalResult(round: Round, index: number): Result {
  const { reply, tasks, results } = round;
  const known = results[index];
  if (known && !known.pending) return known;
  const task = tasks[index]!;
  const neverStarted = !known && (isGated(reply, task) || wasQueued(round, index));
  return {
    ...resultKeys(reply, task, index),
    ...(neverStarted ? standIn("not-started", NOT_STARTED) : standIn("unknown", STOPPED)),
    ...(known?.approved_input !== undefined && { approved_input: known.approved_input }),
    ...(task.approvalId && { approval: { id: task.approvalId, approved: false } }),
    node_name: null,
  };
}

function wasQueued({ reply, tasks, results }: Round, index: number): boolean {
  const queue = reply.call_queue as CallQueue | undefined;
  if (!queue || index < queue.slots) return false;
  if (queue.inChains) return !isSettled(results[index - queue.slots]);
  const ahead = tasks.slice(0, index).filter((_, at) => !isSettled(results[at]));
  return ahead.length >= queue.slots;
}
