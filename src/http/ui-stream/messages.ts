// Messages in the forms of the AI SDK's user interfaces.
import type { Values } from "../../shared/plain.js";
import { sketch } from "../../shared/wording.js";
import type { ContentPart, Message } from "../../state/message.js";
import { textOf } from "../../state/read-message.js";
import { callsOf, isFailure, opensTurn } from "../conversation/messages.js";
import type { Reply, Result } from "../../state/read-message.js";
import type { Call } from "../conversation/messages.js";
import { contentOf, fileIn, filePart, objectsIn, textPart } from "../conversation/posted.js";
import { badRequest } from "../refusal.js";

export const postedContent = ({ parts }: Values): Message["content"] =>
  contentOf(
    objectsIn(parts, "A message's parts").map(({ type, text, url, filename }) => {
      if (type === "text") return textPart(text);
      if (type === "file") return filePart(url, filename);
      throw badRequest(`A user's message cannot have a part of the type ${sketch(type)}.`);
    }),
  );

/** The answers that `addToolApprovalResponse` has put into a message, by the ids of their questions. */
export const postedApprovals = ({ parts }: Values): [string, Values][] =>
  objectsIn(parts, "A message's parts")
    .filter(({ state }) => state === "approval-responded")
    .map(({ approval }) => {
      const { id, approved, reason } = Object(approval) as Values;
      if (typeof id !== "string" || typeof approved !== "boolean")
        throw badRequest("An approval must have an id, and approved as true or false.");
      return [id, { approved, ...(typeof reason === "string" && { reason }) }];
    });

/** A client updates a call only there. Told of one in an earlier step, it would show it twice. */
export function isInLastStep({ parts }: Values, { id }: Call): boolean {
  const last = (parts as Values[]).findLast(
    ({ type, toolCallId }) => type === "step-start" || toolCallId === id,
  );
  return last?.toolCallId === id;
}

/** One model call, with the results of its tool calls so far. */
export interface Step {
  readonly reply: Reply;
  readonly calls: readonly { readonly call: Call; result?: Result }[];
}

export function stepsOf(messages: readonly Message[]): Step[] {
  const steps: Step[] = [];
  for (const message of messages) {
    if (message.role === "assistant")
      steps.push({ reply: message, calls: callsOf(message).map((call) => ({ call })) });
    if (message.role !== "tool") continue;
    // Some providers use the same ids in every reply, so a result belongs to the latest such call.
    const isOwner = ({ call }: Step["calls"][number]) => call.id === message.tool_call_id;
    const owner = steps.findLast(({ calls }) => calls.some(isOwner))?.calls.find(isOwner);
    if (owner) owner.result = message;
  }
  return steps;
}

/** All that follows a user's message is one message here, named after it. */
export const replyId = (askedId = ""): string => `reply:${askedId}`;

function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

export const inputOf = (call: Call): unknown => parsed(call.arguments.trim() || "{}");

export function outcomeOf(result: Result) {
  const text = textOf(result);
  if (result.output_type === "execution-denied") return { state: "output-denied" };
  if (isFailure(result)) return { state: "output-error", errorText: text };
  if (Array.isArray(result.content)) return { state: "output-available", output: result.content };
  return { state: "output-available", output: result.output_type === "json" ? parsed(text) : text };
}

function userParts(part: ContentPart): object[] {
  if (part.type === "text") return [{ type: "text", text: part.text ?? "" }];
  const file = fileIn(part);
  return file
    ? [{ type: "file", url: file.url, mediaType: file.mediaType, filename: file.filename }]
    : [];
}

function stepParts({ reply, calls }: Step): object[] {
  const texts = { reasoning: reply.reasoning_content, text: textOf(reply) };
  return [
    { type: "step-start" },
    ...Object.entries(texts).flatMap(([type, text]) => (text ? { type, text, state: "done" } : [])),
    ...calls.map(({ call, result }) => ({
      type: `tool-${call.name}`,
      toolCallId: call.id,
      input: inputOf(call),
      ...(result ? outcomeOf(result) : { state: "input-available" }),
      ...(result?.output_type === "execution-denied" && {
        approval: { id: result.msg_id, approved: false, reason: textOf(result) },
      }),
    })),
  ];
}

/** A thread's history, for `useChat` to start from. */
export function toUiMessages(messages: readonly Message[]): object[] {
  const turns: { asked?: Message; rest: Message[] }[] = [{ rest: [] }];
  for (const message of messages) {
    if (opensTurn(message)) turns.push({ asked: message, rest: [] });
    else turns.at(-1)!.rest.push(message);
  }
  return turns.flatMap(({ asked, rest }) => {
    const parts = stepsOf(rest).flatMap(stepParts);
    const reply =
      parts.length > 0 ? [{ id: replyId(asked?.msg_id), role: "assistant", parts }] : [];
    if (!asked) return reply;
    const { msg_id: id, content } = asked;
    const own = Array.isArray(content) ? content.flatMap(userParts) : [textPart(textOf(asked))];
    return [{ id, role: "user", parts: own }, ...reply];
  });
}
