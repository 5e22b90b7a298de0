import * as z from "zod";
import { BadWrite } from "./bad-write.js";
import type { Author } from "./field.js";
import { check } from "./schema.js";
import { sealNewParts, seal } from "./seal.js";

/** Typed keys, and any others. The first form admits interfaces, which have no index signature. */
type Open<Known> = Known | (Known & { readonly [key: string]: unknown });

/** One part of a message's content: text, an image, a file. */
export interface ContentPart {
  readonly type: string;
  readonly text?: string;
  readonly [key: string]: unknown;
}

/** A model's request to call a tool. */
export type ToolCall =
  | { id: string; type: "function"; function: { name: string; arguments: string } }
  | { id: string; type: "custom"; custom: { name: string; input: string } };

interface MessageBase {
  readonly content: string | readonly ContentPart[] | null;
  /** The node that wrote it; null for the input, a filter or a merge strategy. */
  readonly node_name: string | null;
  readonly msg_id: string;
  readonly [key: string]: unknown;
}

interface PromptMessage extends MessageBase {
  readonly role: "system" | "developer" | "user";
}

interface AssistantMessage extends MessageBase {
  readonly role: "assistant";
  readonly reasoning_content: string | null;
  readonly tool_calls: readonly ToolCall[] | null;
  readonly usage: { readonly [key: string]: unknown } | null;
}

interface ToolMessage extends MessageBase {
  readonly role: "tool";
  readonly tool_call_id: string;
}

/** A chat message as state holds it: a union on `role`. */
export type Message = PromptMessage | AssistantMessage | ToolMessage;

type ContentInput = string | readonly Open<{ readonly type: string }>[] | null;

/** A chat message as a node writes it. Keys beyond these are kept. */
export type MessageInput = Open<
  { readonly msg_id?: string; readonly node_name?: string | null } & (
    | { readonly role: "system" | "developer" | "user"; readonly content: ContentInput }
    | { readonly role: "tool"; readonly content: ContentInput; readonly tool_call_id: string }
    | {
        readonly role: "assistant";
        readonly content?: ContentInput;
        readonly reasoning_content?: string | null;
        readonly tool_calls?: readonly ToolCall[] | null;
        readonly usage?: object | null;
      }
  )
>;

const content = z
  .union([z.string(), z.array(z.object({ type: z.string() }))], {
    error: "Invalid input: expected a string, a list of parts with a type, or null",
  })
  .nullable();
const identity = { msg_id: z.string().min(1).optional(), node_name: z.string().nullish() };

const messageSchema = z.discriminatedUnion(
  "role",
  [
    z.object({ role: z.enum(["system", "developer", "user"]), content, ...identity }),
    z.object({ role: z.literal("tool"), content, tool_call_id: z.string(), ...identity }),
    z.object({
      role: z.literal("assistant"),
      content: content.optional(),
      reasoning_content: z.string().nullish(),
      tool_calls: z.array(z.object({})).nullish(),
      usage: z.object({}).nullish(),
      ...identity,
    }),
  ],
  { error: "Expected a message whose role is system, developer, user, assistant or tool" },
);

/** Checks a written message, and gives it its defaults and the standard order of keys. */
export function parseMessage(raw: unknown, author: Author): Message {
  check(messageSchema, raw);
  const given = raw as Partial<Message>;
  const message: Record<string, unknown> = {
    content: null,
    node_name: author.node,
    msg_id: given.msg_id ?? newMessageId(author),
    role: given.role,
  };
  if (given.role === "assistant") {
    message.reasoning_content = null;
    message.tool_calls = null;
    message.usage = null;
  }
  for (const key of Object.keys(given)) {
    if (given[key] === undefined || key === "__proto__") continue;
    try {
      message[key] = seal(given[key]);
    } catch (error) {
      throw BadWrite.under(key, error);
    }
  }
  return Object.freeze(message) as Message;
}

function newMessageId(author: Author): string {
  const id: unknown = author.newId();
  if (typeof id === "string" && id !== "") return id;
  throw new BadWrite("the newId option must return a string that is not empty.", ["msg_id"]);
}

/** The message with `text` at the end of its content. */
export function withText(message: Message, text: string): Message {
  const { content } = message;
  if (content === null || typeof content === "string") {
    return Object.freeze({ ...message, content: (content ?? "") + text });
  }
  const last = content.at(-1);
  const parts =
    last?.type === "text"
      ? [...content.slice(0, -1), { ...last, text: (last.text ?? "") + text }]
      : [...content, { type: "text", text }];
  return sealNewParts({ ...message, content: parts });
}
