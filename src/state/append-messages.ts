import * as z from "zod/mini";
import { BadWrite } from "./bad-write.js";
import { ExtendMessage, RemoveMessages, isDirective } from "./directives.js";
import { Rules, type Author, type Field } from "./field.js";
import { applyEdits, fuseEdits, indexOfMessage, type MessageEdit } from "./message-edits.js";
import { parseMessage, type Message, type MessageInput } from "./message.js";
import { check } from "./schema.js";
import { sketch } from "./wording.js";

type Messages = readonly Message[];
type Edits = readonly MessageEdit[];
type MessageWrite = MessageInput | ExtendMessage | RemoveMessages;

const removal = z.object({ ids: z.array(z.string()) });
const extension = z.object({ id: z.string().check(z.minLength(1)), text: z.string() });

class AppendMessages extends Rules<Messages, Edits> {
  readonly kind = "messages";
  readonly start = { value: Object.freeze([]) };

  parseUpdate(raw: unknown, author: Author, current: Messages): Edits {
    const edits: MessageEdit[] = [];
    const parse = (item: unknown) => parseEdit(item, author, current, edits);
    if (Array.isArray(raw)) BadWrite.eachItem(raw, parse);
    else parse(raw);
    // History keeps it, and a list that has grown by `push` has room for many more.
    return edits.slice();
  }

  parseValue(raw: unknown, author: Author): Messages {
    if (!Array.isArray(raw)) throw new BadWrite(`expected a list of messages, got ${sketch(raw)}.`);
    const messages = BadWrite.mapItems(raw, (item) => parseMessage(item, author));
    return this.restore([], messages);
  }

  adopt(raw: unknown, author: Author): Messages {
    return this.parseValue(raw, author);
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

  override absorb(messages: Messages, updates: readonly Edits[], overCopy: boolean): Messages {
    const edits: MessageEdit[] = [];
    for (const update of updates) {
      for (const edit of update) {
        // This branch may hold the message already, and a copy's text must not be added to twice.
        const rewrites = edit.op === "add" || (edit.op === "open" && overCopy);
        edits.push(rewrites ? { op: "put", message: edit.message } : edit);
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

function parseEdit(raw: unknown, author: Author, current: Messages, edits: MessageEdit[]): void {
  if (!isDirective(raw)) {
    const message = parseMessage(raw, author);
    edits.push({ op: (raw as MessageInput).msg_id ? "put" : "add", message });
  } else if (raw.directive === "removeMessages") {
    for (const id of check(removal, raw).ids) edits.push({ op: "remove", id });
  } else if (raw.directive === "extendMessage") {
    const { id, text } = check(extension, raw);
    const message = parseMessage({ role: "assistant", content: text, msg_id: id }, author);
    const known =
      indexOfMessage(current, id) >= 0 ||
      edits.some((edit) => edit.op !== "remove" && edit.message.msg_id === id);
    edits.push({ op: known ? "extend" : "open", message });
  } else {
    throw new BadWrite("replace() cannot be an item of a list. Write it as the field's value.");
  }
}

/** Edits as a node would write them. */
export const editsAsWrites = (edits: Edits): MessageWrite[] =>
  edits.map((edit) => {
    if (edit.op === "remove") return new RemoveMessages([edit.id]);
    if (edit.op === "add" || edit.op === "put") return edit.message;
    return new ExtendMessage(edit.message.msg_id, edit.message.content as string);
  });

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
