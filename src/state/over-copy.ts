import type { MessageEdit } from "./message-edits.js";
import type { Write } from "./write.js";

const editsOf = ({ kind, value }: Write) => (kind === "update" ? (value as MessageEdit[]) : []);

/**
 * Other branches' writes to a chat, made fit to fold over a filter's copy of it. The copy may hold
 * their streamed text already, so the first piece of a message starts it anew. `folded` are the
 * writes that are in the chat since the branches parted.
 */
export function overCopy(writes: readonly Write[], folded: readonly Write[]): Write[] {
  const begun = new Set<string>();
  for (const edit of folded.flatMap(editsOf)) {
    if (edit.op === "open") begun.add(edit.message.msg_id);
  }
  const startAnew = (edit: MessageEdit): MessageEdit => {
    if (edit.op !== "open" || begun.has(edit.message.msg_id)) return edit;
    begun.add(edit.message.msg_id);
    return { op: "put", message: edit.message };
  };
  return writes.map((write) =>
    write.kind === "update" ? { ...write, value: editsOf(write).map(startAnew) } : write,
  );
}
