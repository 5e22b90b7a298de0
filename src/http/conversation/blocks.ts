// A reply as both chat protocols show it.
import type { Values } from "../../shared/plain.js";
import { argumentsOf, callsOf, type Reply } from "../../state/read-message.js";
import { isOwnCall, partsOf, type ReplyPart } from "../../state/reply-parts.js";
import { isFileUrl } from "../files/address.js";

interface BlockOf<Kind> {
  readonly kind: Kind;
  /** The same for as long as the reply grows, and once it is whole. */
  readonly key: string;
  readonly part: ReplyPart;
}

export interface TextBlock extends BlockOf<"text" | "reasoning"> {
  readonly text: string;
  readonly isOpen: boolean;
}

export interface CallBlock extends BlockOf<"call"> {
  /** No other call of the reply has it. */
  readonly id: string;
  readonly name: string;
  /** The arguments so far: JSON, unless the model wrote it badly. */
  readonly text: string;
  readonly isOpen: boolean;
}

/** A source, a file, or a provider's custom part. */
export interface ExtraBlock extends BlockOf<"extra"> {
  /** In the form of the AI SDK's user interfaces. */
  readonly shown: Values & { readonly type: string };
}

/** What a tool that the provider runs has given, maybe for a call of an earlier reply. */
export type ResultBlock = BlockOf<"result">;

export type Block = TextBlock | CallBlock | ExtraBlock | ResultBlock;

const known = new WeakMap<Reply, readonly Block[]>();

export function blocksOf(reply: Reply): readonly Block[] {
  if (!known.has(reply)) known.set(reply, read(reply));
  return known.get(reply)!;
}

function read(reply: Reply): Block[] {
  const parts = partsOf(reply);
  const calls = [...callsOf(reply)];
  const counts = new Map<string, number>();
  function nth(name: string): number {
    const count = (counts.get(name) ?? 0) + 1;
    counts.set(name, count);
    return count;
  }

  return parts.flatMap((part): Block | [] => {
    const { type, notes, toolCallId } = part;
    if (type === "text" || type === "reasoning") {
      // Nothing says when the text of a node of one's own is whole.
      const mayGrow = reply.finish_reason === undefined && part === parts.at(-1);
      const isOpen = reply.partial ? notes?.open === true : mayGrow;
      return { kind: type, key: `${type}:${nth(type)}`, part, text: part.text!, isOpen };
    }
    if (type === "tool-call" || type === "tool-input") {
      const occurrence = nth(`call ${toolCallId}`);
      const id = occurrence === 1 ? toolCallId! : `${toolCallId}_${occurrence}`;
      const at = isOwnCall(part) ? calls.findIndex((call) => call.id === toolCallId) : -1;
      const text =
        at >= 0 ? argumentsOf(calls.splice(at, 1)[0]!) : (part.text ?? JSON.stringify(part.input));
      // Whether the graph's own call is to run, and with what, is known only when the reply is whole.
      const isOpen = type === "tool-input" && (notes?.open === true || !part.providerExecuted);
      return { kind: "call", key: `call:${id}`, part, id, name: part.toolName!, text, isOpen };
    }
    if (type === "tool-result") return { kind: "result", key: `result:${toolCallId}`, part };
    const shown = extraOf(part);
    return shown ? { kind: "extra", key: `${type}:${nth(type)}`, part, shown } : [];
  });
}

function extraOf(part: ReplyPart): ExtraBlock["shown"] | undefined {
  const { type, providerOptions: providerMetadata, mediaType, data } = part;
  if (type === "custom") return { type, kind: part.kind, providerMetadata };
  if (type === "source") {
    const { sourceType, id: sourceId, url, title, filename } = part;
    const about = sourceType === "url" ? { url } : { mediaType, filename };
    return { type: `source-${String(sourceType)}`, sourceId, title, ...about, providerMetadata };
  }
  if ((type !== "file" && type !== "reasoning-file") || typeof data !== "string") return undefined;
  const isUrl = /^\w+:/.test(data) || isFileUrl(data);
  const url = isUrl ? data : `data:${String(mediaType)};base64,${data}`;
  return { type, mediaType, url, providerMetadata };
}

export function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

export const inputOf = ({ part, text }: CallBlock): unknown =>
  "input" in part ? part.input : parsed(text.trim() || "{}");

/** What a provider's tool has given: its value, or the text of its error. */
export function outcomeIn({ part }: ResultBlock): { output: unknown } | { errorText: string } {
  const { type, value } = part.output as { type: string; value?: unknown };
  if (!type.startsWith("error")) return { output: part.notes?.output ?? value ?? null };
  return { errorText: typeof value === "string" ? value : JSON.stringify(value) };
}
