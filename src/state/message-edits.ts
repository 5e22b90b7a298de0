import { appended } from "../shared/lists.js";
import { ExtendMessage, RemoveMessages } from "./directives.js";
import { extended, type MessagePlace } from "./message-place.js";
import { withText, type Message, type MessageInput } from "./message.js";

export type MessageWrite = MessageInput | ExtendMessage | RemoveMessages;

/**
 * One change to a list of messages, as plain data.
 *
 * `add` has an id that was made for it, so its own branch need not search. `open` and `extend` both
 * add the `content` of their message to the one with its id, or append it if there is none; `open`
 * is the piece that began the message. With a `place`, the text goes there, and begins no message.
 */
export type MessageEdit =
  | {
      readonly op: "add" | "put" | "open" | "extend";
      readonly message: Message;
      readonly place?: MessagePlace;
    }
  | { readonly op: "remove"; readonly id: string };

const idOf = (edit: MessageEdit): string => (edit.op === "remove" ? edit.id : edit.message.msg_id);

const addsText = ({ op }: MessageEdit): boolean => op === "open" || op === "extend";

/** From this many edits on, an index of the list is cheaper than a search for each. */
const INDEX_FROM = 8;

/** Searches from the end, where a streaming message is. */
export function indexOfMessage(list: readonly (Message | undefined)[], id: string): number {
  let index = list.length - 1;
  while (index >= 0 && list[index]?.msg_id !== id) index--;
  return index;
}

export function applyEdits(
  messages: readonly Message[],
  edits: readonly MessageEdit[],
): readonly Message[] {
  const only = edits[0];
  if (edits.length === 1 && only?.op === "add")
    return Object.freeze(appended(messages, only.message));

  const list: (Message | undefined)[] = [...messages];
  const needsIndex = edits.length >= INDEX_FROM && edits.some(({ op }) => op !== "add");
  const index = needsIndex ? new Map(list.map((known, at) => [known!.msg_id, at])) : undefined;
  let removed = false;

  for (const edit of edits) {
    const id = idOf(edit);
    let at = -1;
    if (edit.op !== "add") at = index ? (index.get(id) ?? -1) : indexOfMessage(list, id);
    const known = at < 0 ? undefined : list[at];
    if (edit.op === "remove") {
      if (!known) continue;
      list[at] = undefined;
      removed = true;
    } else if (known) {
      list[at] = addsText(edit)
        ? extended(known, edit.message.content as string, edit.place)
        : edit.message;
    } else if (!edit.place) {
      index?.set(id, list.length);
      list.push(edit.message);
    }
  }
  return Object.freeze((removed ? list.filter(Boolean) : list) as Message[]);
}

/** The same effect in few edits: as a rule at most a removal and a write for each message. */
export function fuseEdits(edits: readonly MessageEdit[]): MessageEdit[] {
  const fused: (MessageEdit | undefined)[] = [];
  const written = new Map<string, number>();
  const removed = new Set<string>();

  for (const edit of joinTokens(edits)) {
    const id = idOf(edit);
    const at = written.get(id);
    const earlier = at === undefined ? undefined : fused[at];
    if (edit.op === "remove") {
      if (at !== undefined) fused[at] = undefined;
      written.delete(id);
      if (!removed.has(id)) fused.push(edit);
      removed.add(id);
    } else if (!earlier || earlier.op === "remove") {
      written.set(id, fused.length);
      fused.push(edit);
    } else if (earlier.place || (edit.place && addsText(earlier))) {
      // An extension with a place can be fused only into the whole message.
      written.set(id, fused.length);
      fused.push(edit);
      removed.delete(id);
    } else {
      fused[at!] = addsText(edit)
        ? {
            op: earlier.op,
            message: extended(earlier.message, edit.message.content as string, edit.place),
          }
        : edit;
    }
  }
  return fused.filter((edit) => edit !== undefined);
}

/** Makes one edit of each run of tokens, so that their message is copied once and not for each. */
function joinTokens(edits: readonly MessageEdit[]): MessageEdit[] {
  const joined: MessageEdit[] = [];
  for (let at = 0; at < edits.length; at++) {
    const first = edits[at]!;
    const message = tokenOf(first);
    let more = "";
    while (message && tokenOf(edits[at + 1])?.msg_id === message.msg_id) {
      at++;
      more += tokenOf(edits[at])!.content as string;
    }
    joined.push(message && more ? { op: "extend", message: withText(message, more) } : first);
  }
  return joined;
}

const tokenOf = (edit: MessageEdit | undefined): Message | undefined =>
  edit?.op === "extend" && !edit.place ? edit.message : undefined;

/** Edits as a node would write them. */
export const editsAsWrites = (edits: readonly MessageEdit[]): MessageWrite[] =>
  edits.map((edit) => {
    if (edit.op === "remove") return new RemoveMessages([edit.id]);
    if (edit.op === "add" || edit.op === "put") return edit.message;
    return new ExtendMessage(edit.message.msg_id, edit.message.content as string, edit.place);
  });
