import * as z from "zod/mini";
import { BadWrite } from "./bad-write.js";
import { isDirective, type ExtendMessage } from "./directives.js";
import { Rules, type Author, type Field } from "./field.js";
import { lazy } from "../shared/lazy.js";
import { pushed } from "../shared/lists.js";
import {
  applyEdits,
  fuseEdits,
  indexOfMessage,
  type MessageEdit,
  type MessageWrite,
} from "./message-edits.js";
import { blankMessage, parseMessage, type Message, type MessageInput } from "./message.js";
import { parseNewItems } from "./parse-changes.js";
import { check } from "./schema.js";
import { seal } from "./seal.js";
import { hasSenderId, isRepeat, repeatableId } from "./sender-id.js";
import { sketch } from "../shared/wording.js";

type Messages = readonly Message[];
type Edits = readonly MessageEdit[];

const removal = /* @__PURE__ */ lazy(() => z.object({ ids: z.array(z.string()) }));
const extension = /* @__PURE__ */ lazy(() =>
  z.object({ id: z.string().check(z.minLength(1)), text: z.string() }),
);

/** The list that a chat's last run began with, by its first message. The next run checks only what is new. */
const lastAdopted = new WeakMap<Message, Messages>();

class AppendMessages extends Rules<Messages, Edits> {
  readonly kind = "messages";
  readonly start = { value: Object.freeze([]) };

  parseUpdate(raw: unknown, author: Author, current: Messages): Edits {
    if (!Array.isArray(raw)) return withEdits(undefined, raw, author, current) ?? [];
    let edits: MessageEdit[] | undefined;
    for (let index = 0; index < raw.length; index++) {
      try {
        edits = withEdits(edits, raw[index], author, current);
      } catch (error) {
        throw BadWrite.under(index, error);
      }
    }
    if (!edits) return [];
    // A history keeps the list, so it sheds the spare room that `push` has left.
    return edits.length > 1 ? edits.slice() : edits;
  }

  parseValue(raw: unknown, author: Author, earlier: readonly Messages[] = []): Messages {
    if (!Array.isArray(raw)) throw new BadWrite(`expected a list of messages, got ${sketch(raw)}.`);
    const messages = parseNewItems(raw, earlier, (item) => parseMessage(item, author));
    // An earlier list has no id twice, so only what follows its start can replace a message.
    const differs = messages.findIndex((message, at) => message !== earlier[0]?.[at]);
    const rest = differs < 0 ? [] : messages.splice(differs);
    return this.restore(messages, rest);
  }

  adopt(raw: unknown, author: Author): Messages {
    const last = Array.isArray(raw) && lastAdopted.get(raw[0] as Message);
    const messages = this.parseValue(raw, author, last ? [last] : []);
    if (messages[0]) lastAdopted.set(messages[0], messages);
    return messages;
  }

  apply(messages: Messages, edits: Edits): Messages {
    return applyEdits(messages, edits);
  }

  combine(messages: Messages, others: Messages): Messages {
    const known = new Set(messages.map(({ msg_id }) => msg_id));
    return Object.freeze([...messages, ...others.filter(({ msg_id }) => !known.has(msg_id))]);
  }

  override fuse(updates: readonly Edits[]): Edits {
    const edits: MessageEdit[] = [];
    for (const update of updates) for (const edit of update) edits.push(edit);
    return edits.every(({ op }) => op === "add") ? edits : fuseEdits(edits);
  }

  override absorb(messages: Messages, updates: readonly Edits[]): Messages {
    const added = onlyAdded(updates);
    if (added && !shareAnId(messages, added)) return Object.freeze([...messages].concat(added));

    const edits: MessageEdit[] = [];
    for (const update of updates) {
      for (const edit of update) {
        // This branch may hold the message already.
        edits.push(edit.op === "add" ? { op: "put", message: edit.message } : edit);
      }
    }
    return applyEdits(messages, edits);
  }

  override restore(messages: Messages, seed: Messages): Messages {
    return applyEdits(
      messages,
      seed.map((message) => ({ op: "put", message })),
    );
  }
}

/** The new messages of some updates, if that is all that they hold. */
function onlyAdded(updates: readonly Edits[]): Message[] | undefined {
  const added: Message[] = [];
  for (const edits of updates) {
    for (const edit of edits) {
      if (edit.op !== "add") return undefined;
      added.push(edit.message);
    }
  }
  return added;
}

function shareAnId(some: Messages, others: Messages): boolean {
  if (some.length > others.length) return shareAnId(others, some);
  const ids = new Set<string>();
  for (const { msg_id } of some) ids.add(msg_id);
  for (const { msg_id } of others) if (ids.has(msg_id)) return true;
  return false;
}

/** Adds what one item of a write does to the `edits` of those before it. */
function withEdits(
  edits: MessageEdit[] | undefined,
  raw: unknown,
  author: Author,
  current: Messages,
): MessageEdit[] | undefined {
  if (!isDirective(raw)) return pushed(edits, parseWhole(raw, author, current, edits));
  if (raw.directive === "removeMessages") {
    for (const id of check(removal(), raw).ids) edits = pushed(edits, { op: "remove", id });
    return edits;
  }
  if (raw.directive === "extendMessage")
    return pushed(edits, parseExtension(raw, author, current, edits));
  throw new BadWrite("replace() cannot be an item of a list. Write it as the field's value.");
}

/** What a whole message does: it is new, or takes the place of one that is there. */
function parseWhole(
  raw: unknown,
  author: Author,
  current: Messages,
  earlier: Edits = [],
): MessageEdit {
  const message = parseMessage(raw, author);
  const given = raw as Partial<Message>;
  if (hasSenderId(given)) return parseSent(message, given, current);
  if (!given.msg_id) return { op: "add", message };
  if (given.content !== undefined) return { op: "put", message };

  // Tool calls are often written after the text has streamed, and must not wipe it out.
  const messages = earlier.length > 0 ? applyEdits(current, earlier) : current;
  const content = messages[indexOfMessage(messages, message.msg_id)]?.content ?? null;
  return { op: "put", message: Object.freeze({ ...message, content }) };
}

/** A message with an `id` is there once, however often it is sent. */
function parseSent(message: Message, given: Partial<Message>, current: Messages): MessageEdit {
  const first = current.findLast((known) => isRepeat(known, message));
  if (first) {
    const keys = Object.keys(given).filter((key) => given[key] !== undefined && key in message);
    const newer = Object.fromEntries(keys.map((key) => [key, message[key]]));
    return { op: "put", message: Object.freeze({ ...first, ...newer }) };
  }
  // If the message has been edited since it was first sent, the edit is kept.
  const msg_id = repeatableId(message);
  const edited = current[indexOfMessage(current, msg_id)];
  return { op: "put", message: edited ?? Object.freeze({ ...message, msg_id }) };
}

function parseExtension(
  raw: ExtendMessage,
  author: Author,
  current: Messages,
  earlier?: Edits,
): MessageEdit {
  const { id, text } = raw;
  // Every token comes this way, so zod is asked only to say what is wrong.
  if (typeof id !== "string" || id === "" || typeof text !== "string") check(extension(), raw);
  const message = blankMessage("assistant", id, author.node);
  message.content = text;
  if (raw.place)
    return { op: "extend", message: Object.freeze(message) as Message, place: seal(raw.place) };
  const known =
    indexOfMessage(current, id) >= 0 ||
    earlier?.some((edit) => edit.op !== "remove" && edit.message.msg_id === id);
  return { op: known ? "extend" : "open", message: Object.freeze(message) as Message };
}

/**
 * A chat: each write appends one message or a list. A known `msg_id` edits its message in place.
 * It also takes `extendMessage` and `removeMessages`.
 *
 * @example
 * defineState({ messages: appendMessages() });
 */
export const appendMessages = (): Field<
  Message[],
  MessageWrite | readonly MessageWrite[],
  MessageInput[]
> => new AppendMessages();
