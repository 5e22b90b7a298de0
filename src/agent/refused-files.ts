// A file that a provider refuses stays in the thread, and would fail every later turn too.
import type { ContentPart, Message } from "../state/message.js";
import { lastReplyAt, lastUserAt } from "./history.js";

const NOTE = {
  type: "text",
  text: "[A file was here. It is left out, since it could not be read.]",
};

const isFile = ({ type }: ContentPart) => type !== "text" && type !== "tool_result";

const hasFile = ({ role, content }: Message) =>
  role !== "assistant" && Array.isArray(content) && content.some(isFile);

/** With a note in place of the files of these messages, and of those that a reply has `left_out`. */
export function withoutFiles(messages: readonly Message[], more: readonly string[] = []) {
  const ids = new Set(more);
  for (const { left_out } of messages) {
    if (Array.isArray(left_out)) for (const id of left_out) ids.add(id);
  }
  if (ids.size === 0) return messages;
  return messages.map((message) => {
    if (!ids.has(message.msg_id) || !hasFile(message)) return message;
    const content = (message.content as ContentPart[]).map((part) => (isFile(part) ? NOTE : part));
    return { ...message, content };
  });
}

/**
 * The sets of messages to try without their files: those that no model has taken yet, and then all.
 * The present turn's files are never among them, so that their sender learns of the refusal.
 */
export function suspectsIn(messages: readonly Message[]): string[][] {
  const earlier = messages.slice(0, Math.max(lastUserAt(messages), 0));
  const idsOf = (some: readonly Message[]) => some.filter(hasFile).map(({ msg_id }) => msg_id);
  const untaken = idsOf(earlier.slice(lastReplyAt(messages) + 1));
  const all = idsOf(earlier);
  return [untaken, all.length > untaken.length ? all : []].filter((ids) => ids.length > 0);
}

/** The last is what `atob` throws for data that is no base64. */
const BEFORE_SENDING =
  /^(AI_)?(UnsupportedFunctionality|Download|InvalidDataContent|InvalidPrompt|InvalidCharacter)Error$/;

/** Whether the request itself was at fault, and not the key, the quota or the provider. */
export function mayBeAboutFile(error: unknown): boolean {
  const { name, message, statusCode } = Object(error) as Error & { statusCode?: number };
  if (BEFORE_SENDING.test(name) || /^Unsupported part type|^Media type is missing/.test(message))
    return true;
  return [400, 413, 415, 422].includes(statusCode ?? 0);
}
