// Sizes in tokens, guessed from lengths. No tokenizer fits every provider, and their own counts correct these.
import type { ContentPart, Message } from "../state/message.js";
import { jsonText } from "./storable.js";

const CHARS_PER_TOKEN = 4;
const PER_MESSAGE = 4;
/** About what a picture or a page costs, whatever its bytes. */
const PER_FILE = 1500;

export const tokensInText = (text = ""): number => Math.ceil(text.length / CHARS_PER_TOKEN);

export const tokensInJson = (value: unknown): number => (value ? tokensInText(jsonText(value)) : 0);

export const isFilePart = ({ type }: { readonly type: string }) =>
  /file|image|audio|media|document/.test(type);

const ofPart = (part: ContentPart): number => (isFilePart(part) ? PER_FILE : tokensInJson(part));

const known = new WeakMap<Message, number>();

export function tokensOf(message: Message): number {
  let tokens = known.get(message);
  if (tokens !== undefined) return tokens;
  const { content, tool_calls, reasoning_content, model_parts = [] } = message;
  const parts = [...(Array.isArray(content) ? content : []), ...(model_parts as ContentPart[])];
  tokens = PER_MESSAGE + tokensInJson(tool_calls) + tokensInJson(reasoning_content);
  if (typeof content === "string") tokens += tokensInText(content);
  for (const part of parts) tokens += ofPart(part);
  if (Object.isFrozen(message)) known.set(message, tokens);
  return tokens;
}

export const tokensIn = (messages: readonly Message[]): number =>
  messages.reduce((sum, message) => sum + tokensOf(message), 0);
