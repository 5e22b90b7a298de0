// Messages in the forms of the AI SDK's user interfaces.
import type { Values } from "../../shared/plain.js";
import { sketch } from "../../shared/wording.js";
import { failedWith } from "../../state/call-questions.js";
import type { ContentPart, Message } from "../../state/message.js";
import { textOf, type Result } from "../../state/read-message.js";
import { inputOf, type Block, type CallBlock } from "../conversation/blocks.js";
import { shownIdOf, type ClientCall } from "../conversation/client-calls.js";
import { opensTurn } from "../conversation/messages.js";
import { contentOf, fileIn, filePart, objectsIn, textPart } from "../conversation/posted.js";
import { badRequest } from "../refusal.js";
import { aboutCall, outcomeOf, stepsOf, type Ending, type Outcome, type Step } from "./steps.js";

export const postedContent = ({ parts }: Values): Message["content"] =>
  contentOf(
    objectsIn(parts, "A message's parts").map(({ type, text, url, mediaType, filename }) => {
      if (type === "text") return textPart(text);
      if (type === "file") return filePart(url, mediaType, filename);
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

/** What `addToolOutput` has put into a message for these calls, by the ids of their questions. */
export function postedResults(
  { parts }: Values,
  calls: readonly ClientCall[],
): [string, unknown][] {
  const all = objectsIn(parts, "A message's parts");
  return calls.flatMap((call): [string, unknown][] => {
    // Some providers use the same ids in every reply.
    const part = all.findLast(({ toolCallId }) => toolCallId === shownIdOf(call));
    if (part?.state === "output-available") return [[call.questionId, part.output ?? null]];
    if (part?.state !== "output-error") return [];
    const text = typeof part.errorText === "string" ? part.errorText : "";
    return [[call.questionId, failedWith(text)]];
  });
}

/** A client updates a call only there. Told of one in an earlier step, it would show it twice. */
export function isInLastStep({ parts }: Values, id: string): boolean {
  const last = (parts as Values[]).findLast(
    ({ type, toolCallId }) => type === "step-start" || toolCallId === id,
  );
  return last?.toolCallId === id;
}

/** All that follows a user's message is one message here, named after it. */
export const replyId = (askedId = ""): string => `reply:${askedId}`;

function userParts(part: ContentPart): object[] {
  if (part.type === "text") return [{ type: "text", text: part.text ?? "" }];
  const file = fileIn(part);
  return file
    ? [{ type: "file", url: file.url, mediaType: file.mediaType, filename: file.filename }]
    : [];
}

/** A provider reports a call that was approved as a new one, so the first never gets a result. */
function approvedPart({ part }: CallBlock, turn: readonly Message[]): object | undefined {
  const answer = turn.find(
    (one) => one.role === "tool" && one.tool_call_id === part.toolCallId && one.approval,
  );
  return answer && { state: "approval-responded", approval: { id: answer.msg_id, approved: true } };
}

function callPart(call: CallBlock, ending: Ending | undefined, ended: readonly Message[]): object {
  const { dynamic, toolName, providerMetadata, ...about } = aboutCall(call);
  const atWork = { state: call.isOpen ? "input-streaming" : "input-available" };
  const { providerMetadata: resultProviderMetadata, ...outcome } = (
    ending ? outcomeOf(ending) : (approvedPart(call, ended) ?? atWork)
  ) as Outcome;
  const refusal = outcome.state === "output-denied" && (ending as Result);
  return {
    ...(dynamic ? { type: "dynamic-tool", toolName } : { type: `tool-${call.name}` }),
    ...about,
    input: call.isOpen ? {} : inputOf(call),
    ...outcome,
    callProviderMetadata: providerMetadata,
    resultProviderMetadata,
    ...(refusal && { approval: { id: refusal.msg_id, approved: false, reason: textOf(refusal) } }),
  };
}

/** `ended` is the step's turn, once that is over. Until then a client would post an answer anew. */
function stepParts({ blocks, endings }: Step, ended: readonly Message[]): object[] {
  const partOf = (block: Block): object | [] => {
    if (block.kind === "result") return [];
    if (block.kind === "extra") return block.shown;
    if (block.kind === "call") return callPart(block, endings.get(block), ended);
    const { providerOptions: providerMetadata, notes } = block.part;
    const { kind: type, text } = block;
    return { type, text, state: "done", providerMetadata, citations: notes?.citations };
  };
  return blocks.length > 0 ? [{ type: "step-start" }, ...blocks.flatMap(partOf)] : [];
}

/** A thread's history, for `useChat` to start from. */
export function toUiMessages(messages: readonly Message[], hasEnded: boolean): object[] {
  const turns: { asked?: Message; rest: Message[] }[] = [{ rest: [] }];
  for (const message of messages) {
    if (opensTurn(message)) turns.push({ asked: message, rest: [] });
    else turns.at(-1)!.rest.push(message);
  }
  return turns.flatMap(({ asked, rest }, at) => {
    const isOver = hasEnded || at < turns.length - 1;
    const parts = stepsOf(rest, isOver).flatMap((step) => stepParts(step, isOver ? rest : []));
    const reply =
      parts.length > 0 ? [{ id: replyId(asked?.msg_id), role: "assistant", parts }] : [];
    if (!asked) return reply;
    const { msg_id: id, content } = asked;
    const own = Array.isArray(content) ? content.flatMap(userParts) : [textPart(textOf(asked))];
    return [{ id, role: "user", parts: own }, ...reply];
  });
}
