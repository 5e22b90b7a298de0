import * as z from "zod/mini";
import { lazy } from "../shared/lazy.js";
import { BadWrite } from "./bad-write.js";
import type { Author } from "./field.js";
import { check, type ZodSchema } from "./schema.js";
import { copyOf, seal } from "./seal.js";
import { share } from "./share.js";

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

// Aliases, not interfaces: the compiler can spell these out in a user's declarations.
type MessageBase = {
  readonly content: string | readonly ContentPart[] | null;
  /** The node that wrote it; null for the input, a filter or a merge strategy. */
  readonly node_name: string | null;
  readonly msg_id: string;
  readonly [key: string]: unknown;
};

type PromptMessage = MessageBase & {
  readonly role: "system" | "developer" | "user";
};

type AssistantMessage = MessageBase & {
  readonly role: "assistant";
  readonly reasoning_content: string | null;
  readonly tool_calls: readonly ToolCall[] | null;
  readonly usage: { readonly [key: string]: unknown } | null;
};

type ToolMessage = MessageBase & {
  readonly role: "tool";
  readonly tool_call_id: string;
};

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

/** The keys that are checked, and those that must be given. Checking key by key skips absent ones. */
interface Form {
  readonly schemas: ReadonlyMap<string, ZodSchema>;
  readonly required: readonly string[];
}

const formsByRole = /* @__PURE__ */ lazy(() => {
  const common = {
    content: z.nullable(
      z.union([z.string(), z.array(z.object({ type: z.string() }))], {
        error: "Invalid input: expected a string, a list of parts with a type, or null",
      }),
    ),
    msg_id: z.string().check(z.minLength(1)),
    node_name: z.nullable(z.string()),
  };
  const form = (schemas: Record<string, ZodSchema>, ...required: string[]): Form => ({
    schemas: new Map(Object.entries<ZodSchema>({ ...common, ...schemas })),
    required,
  });
  const prompt = form({}, "content");
  return new Map<unknown, Form>([
    ["system", prompt],
    ["developer", prompt],
    ["user", prompt],
    ["tool", form({ tool_call_id: z.string() }, "content", "tool_call_id")],
    [
      "assistant",
      form({
        reasoning_content: z.nullable(z.string()),
        tool_calls: z.nullable(z.array(z.object({}))),
        usage: z.nullable(z.object({})),
      }),
    ],
  ]);
});

function formOf(raw: unknown): Form {
  const isObject = typeof raw === "object" && raw !== null;
  const known = isObject && formsByRole().get((raw as Partial<Message>).role);
  if (known) return known;
  throw new BadWrite(
    "Expected a message whose role is system, developer, user, assistant or tool.",
    isObject ? ["role"] : [],
  );
}

/** Checks a written message, and gives it its defaults and the standard order of keys. */
export function parseMessage(raw: unknown, author: Author): Message {
  const { schemas, required } = formOf(raw);
  const given = raw as Partial<Message>;
  const message = blankMessage(given.role!, given.msg_id ?? newMessageId(author), author.node);

  // Outside the loops, so that an error can name it.
  let key = "";
  try {
    for (key of required) {
      const isMissing = !Object.hasOwn(given, key) || given[key] === undefined;
      if (isMissing) check(schemas.get(key)!, undefined);
    }
    for (key of Object.keys(given)) {
      const value = given[key];
      if (value === undefined || key === "__proto__") continue;
      const schema = schemas.get(key);
      // Any text is content, and the union would cost more than the rest of the message.
      if (schema && !(key === "content" && typeof value === "string")) check(schema, value);
      message[key] = seal(value);
    }
  } catch (error) {
    throw BadWrite.under(key, error);
  }
  Object.freeze(message);
  // A message that was read from a state, and is written back unchanged, keeps its identity.
  const isUnchanged = Object.isFrozen(given) && share(message, given) === given;
  return (isUnchanged ? seal(given) : message) as Message;
}

/** A message's defaults, in the standard order of keys. */
export function blankMessage(
  role: Message["role"],
  msg_id: string,
  node_name: string | null,
): Record<string, unknown> {
  return role === "assistant"
    ? {
        content: null,
        node_name,
        msg_id,
        role,
        reasoning_content: null,
        tool_calls: null,
        usage: null,
      }
    : { content: null, node_name, msg_id, role };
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
    const copy = copyOf(message);
    copy.content = (content ?? "") + text;
    return Object.freeze(copy) as Message;
  }
  const last = content.at(-1);
  const parts =
    last?.type === "text"
      ? [...content.slice(0, -1), Object.freeze({ ...last, text: (last.text ?? "") + text })]
      : [...content, Object.freeze({ type: "text", text })];
  return Object.freeze({ ...message, content: Object.freeze(parts) });
}
