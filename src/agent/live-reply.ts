import type { Values } from "../shared/plain.js";
import { ExtendMessage } from "../state/directives.js";
import type { ReplyPart } from "../state/reply-parts.js";
import { joinedText, outlineOf } from "./from-model-messages.js";
import { storable } from "./storable.js";

const isText = ({ type }: ReplyPart) => type === "text" || type === "reasoning";
const keyOf = ({ type }: ReplyPart) => (type === "text" ? "content" : "reasoning_content");

/**
 * Writes a reply to the state as it comes, and each write holds only what is new. Nothing is written
 * until there is something to see, so a call that fails before that leaves nothing to take back.
 */
export class LiveReply {
  private readonly parts: ReplyPart[] = [];
  /** The places of the parts that have changed since the last write. */
  private readonly changed = new Set<number>();
  private readonly lastOf = new Map<string, number>();
  hasBegun = false;

  constructor(
    private readonly identity: { readonly msg_id: string },
    private readonly write: (messages: unknown) => void,
  ) {}

  /** Gives the part's place. Like `change`, it shows with the next write. */
  add(part: ReplyPart): number {
    const at = this.parts.push(part) - 1;
    const before = this.lastOf.get(part.type);
    // The last text of its kind needs no length, but now the one before it does.
    if (isText(part) && before !== undefined) this.changed.add(before);
    this.lastOf.set(part.type, at);
    this.changed.add(at);
    return at;
  }

  partAt(at: number): ReplyPart {
    return this.parts[at]!;
  }

  change(at: number, keys: Partial<ReplyPart>): void {
    this.parts[at] = { ...this.parts[at]!, ...keys };
    this.changed.add(at);
  }

  /** Adds to a text, to reasoning, or to a call's arguments. */
  extend(at: number, token: string): void {
    const part = this.parts[at] as ReplyPart & { text: string };
    part.text += token;
    if (!this.hasBegun) return this.show();
    const { msg_id } = this.identity;
    if (!isText(part)) {
      const place = { path: ["model_parts", at, "text"] };
      return this.changed.has(at)
        ? this.show()
        : this.show(new ExtendMessage(msg_id, token, place));
    }
    if (this.lastOf.get(part.type) === at) {
      const place = part.type === "text" ? undefined : { path: [keyOf(part)] };
      return this.show(new ExtendMessage(msg_id, token, place));
    }
    this.changed.add(at);
    this.show(this.setting([keyOf(part)], joinedText(this.parts, part.type)));
  }

  /** Writes what has changed. */
  show(extension?: ExtendMessage): void {
    if (!this.hasBegun) return this.begin();
    if (this.changed.size === 0) {
      if (extension) this.write(extension);
      return;
    }
    const places = [...this.changed].sort((one, other) => one - other);
    const settings = places.map((at) => this.setting(["model_parts", at], this.outline(at)));
    this.changed.clear();
    this.write(extension ? [...settings, extension] : settings);
  }

  private begin(): void {
    this.hasBegun = true;
    this.changed.clear();
    const reply = {
      role: "assistant",
      content: joinedText(this.parts, "text"),
      reasoning_content: joinedText(this.parts, "reasoning"),
      model_parts: this.parts.map((_, at) => this.outline(at)),
      ...this.identity,
    };
    // As an extension, since of a step that is stopped a thread keeps the messages that were extended.
    this.write([reply, this.setting(["partial"], true)]);
  }

  private setting(path: (string | number)[], value: unknown): ExtendMessage {
    return new ExtendMessage(this.identity.msg_id, "", { path, value });
  }

  private outline(at: number): Values {
    return storable(outlineOf(this.parts[at]!));
  }
}
