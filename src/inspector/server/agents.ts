// What an agent's steps did, from their writes and routes alone.
import type { RecordedStep } from "rxfabric/durable";
import { idToward } from "../../engine/index.js";
import { DEFAULT_EDGE_GROUP } from "../../plan/names.js";
import { isPlainObject, type Values } from "../../shared/plain.js";
import type { Message, ToolCall } from "../../state/message.js";

export interface Call {
  readonly name: string;
  readonly input: unknown;
  /** What the model was told, if the call failed. Its step is done all the same. */
  readonly error?: string | undefined;
}

export const messagesIn = (values: Values): Message[] =>
  Object.values(values)
    .flat()
    .filter((item): item is Message => isPlainObject(item) && "role" in item && "msg_id" in item);

export const messagesOf = ({ writes }: RecordedStep) =>
  writes.flatMap(({ delta }) => messagesIn(delta));

function inputOf(call: ToolCall | undefined): unknown {
  if (call?.type !== "function") return call?.custom.input;
  try {
    return JSON.parse(call.function.arguments);
  } catch {
    return call.function.arguments;
  }
}

/** By `stepId`, the call of each step that runs a tool or asks for its approval, also if it has written nothing yet. */
export function callsByStep(steps: readonly RecordedStep[]): Map<string, Call> {
  const asked = new Map<string, ToolCall>();
  const sentTo = new Map<string, Call>();
  for (const step of steps) {
    for (const { tool_calls } of messagesOf(step))
      for (const call of (tool_calls ?? []) as ToolCall[]) asked.set(call.id, call);
    const counts = new Map<string, number>();
    for (const { to, sent } of step.routes) {
      const nth = counts.get(to) ?? 0;
      counts.set(to, nth + 1);
      const { id, name } = Object(sent?.toolCall) as Values;
      if (typeof id !== "string" || typeof name !== "string") continue;
      const call = { name, input: inputOf(asked.get(id)) };
      const stepId = idToward(step.stepId, to, DEFAULT_EDGE_GROUP, nth);
      sentTo.set(stepId, call);
      if (to === "approval") sentTo.set(idToward(stepId, "tool", DEFAULT_EDGE_GROUP, 0), call);
    }
  }
  for (const step of steps) {
    const call = sentTo.get(step.stepId);
    const result = call && messagesOf(step).findLast(({ role }) => role === "tool");
    if (!result) continue;
    const error = String(result.output_type).startsWith("error")
      ? String(result.content)
      : undefined;
    sentTo.set(step.stepId, { ...call, input: result.approved_input ?? call.input, error });
  }
  return sentTo;
}
