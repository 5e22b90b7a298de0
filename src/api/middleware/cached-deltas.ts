import { deepCopy } from "../../shared/content.js";
import { isPlainObject, type Values } from "../../shared/plain.js";
import { ExtendMessage, RemoveMessages, Replace, isDirective } from "../../state/directives.js";
import type { Message } from "../../state/message.js";
import type { Snapshot } from "../../state/snapshot.js";

const copyOf = (write: unknown): unknown =>
  isDirective(write) && write.directive === "replace"
    ? new Replace(deepCopy(write.value))
    : deepCopy(write);

/** The deltas of one attempt, which can be written again as if they were new. */
export class CachedDeltas {
  private readonly deltas: Values[] = [];
  /** For each field of messages, the ids that the attempt wrote to and did not make. */
  private readonly edited = new Map<string, Set<string>>();
  private given: { readonly arrival: Snapshot; readonly view: unknown } | undefined;

  constructor(arrival: Snapshot, view: unknown) {
    this.given = { arrival, view };
  }

  add(delta: Values): void {
    const { arrival, view } = this.given!;
    // A node that hands back its state has written nothing.
    if (delta === view || !isPlainObject(delta)) return;
    const writes = Object.entries(delta).map(([name, write]) => [name, copyOf(write)] as const);
    this.deltas.push(Object.fromEntries(writes));
    for (const [name] of writes) {
      if (arrival.frame.shape.byName.get(name)?.rules.kind !== "messages") continue;
      this.edited.set(name, new Set());
    }
  }

  /** Notes which ids name earlier messages, and lets go of the state that the attempt was given. */
  close(): void {
    const { state } = this.given!.arrival;
    this.given = undefined;
    for (const [name, edited] of this.edited) {
      const earlier = new Set((state[name] as Message[]).map(({ msg_id }) => msg_id));
      const note = (id: string) => {
        if (earlier.has(id)) edited.add(id);
        return id;
      };
      for (const delta of this.deltas) withIds(delta[name], note);
    }
  }

  /** A copy in which each message that the attempt began has a new id. */
  renewed(newId: () => string): Values[] {
    const ids = new Map<string, string>();
    const renew = (id: string) => {
      if (!ids.has(id)) ids.set(id, newId());
      return ids.get(id)!;
    };
    const renewWrite = (name: string, write: unknown) => {
      const edited = this.edited.get(name);
      return edited ? withIds(write, (id) => (edited.has(id) ? id : renew(id))) : write;
    };
    return this.deltas.map((delta) =>
      Object.fromEntries(
        Object.entries(delta).map(([name, write]) => [name, renewWrite(name, copyOf(write))]),
      ),
    );
  }
}

/** A write to a field of messages, with each id that it gives mapped. */
function withIds(write: unknown, map: (id: string) => string): unknown {
  if (Array.isArray(write)) return write.map((item) => withIds(item, map));
  if (isDirective(write)) {
    if (write.directive === "replace") return new Replace(withIds(write.value, map));
    if (write.directive === "removeMessages") return new RemoveMessages(write.ids.map(map));
    return new ExtendMessage(map(write.id), write.text, write.place);
  }
  const id = (write as Partial<Message> | undefined)?.msg_id;
  return typeof id === "string" ? { ...(write as Message), msg_id: map(id) } : write;
}
