import type { RecordedStep } from "rxfabric/durable";
import { isPlainObject, type Values } from "../../shared/plain.js";
import { isDirective, type ExtendMessage } from "../../state/directives.js";
import { extended } from "../../state/message-place.js";
import { blankMessage, type Message } from "../../state/message.js";

const isExtension = (item: unknown): item is ExtendMessage =>
  isDirective(item) && item.directive === "extendMessage";

const isMessage = (item: unknown): item is Message =>
  isPlainObject(item) && "role" in item && typeof item.msg_id === "string";

const addsToChat = (value: unknown): value is (Message | ExtendMessage)[] =>
  Array.isArray(value) &&
  value.length > 0 &&
  value.every((item) => isExtension(item) || isMessage(item));

/** A step's deltas, with a reply that was streamed token by token as the one message that it made. */
export function fuseWrites({ node, writes }: Pick<RecordedStep, "node" | "writes">): Values[] {
  /** For each field, the messages so far, and the delta that shows them. */
  const chats = new Map<string, { messages: Map<string, Message>; delta: Values }>();
  const deltas = writes.map((write) => {
    const delta: Record<string, unknown> = {};
    for (const [name, value] of Object.entries(write.delta)) {
      if (!addsToChat(value)) {
        chats.delete(name);
        delta[name] = value;
        continue;
      }
      if (!chats.has(name)) chats.set(name, { messages: new Map(), delta });
      const { messages, delta: first } = chats.get(name)!;
      for (const item of value) {
        if (!isExtension(item)) messages.set(item.msg_id, item);
        else {
          const before = messages.get(item.id) ?? blankMessage("assistant", item.id, node);
          messages.set(item.id, extended(before as Message, item.text, item.place));
        }
      }
      Object.assign(first, { [name]: [...messages.values()] });
    }
    return delta;
  });
  return deltas.filter((delta) => Object.keys(delta).length > 0);
}
