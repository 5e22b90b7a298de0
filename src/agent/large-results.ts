// A result that is too long is shown by its start and its end, with a tool that reads the rest.
import type { Tool, ToolSet } from "ai";
import * as z from "zod/mini";
import { quote } from "../shared/wording.js";
import { isFailure } from "../state/call-results.js";
import type { ContentPart, Message } from "../state/message.js";
import { textOf, type Result } from "../state/read-message.js";
import type { Setup } from "./setup.js";
import { boundaryAt } from "./text.js";

const DEFAULT_MAX_LENGTH = 100_000;
const READER = "read_long_result";

const Reading = z.object({
  id: z.string(),
  offset: z.int().check(z.minimum(0)),
  length: z.optional(z.int().check(z.minimum(1))),
});

/** The agent's own tools keep their names. */
export function readerNameBeside(tools: ToolSet): string {
  let name = READER;
  while (Object.hasOwn(tools, name)) name += "_";
  return name;
}

/** What `prepare` has made anew may have no `msg_id`. */
const idOf = ({ msg_id, tool_call_id }: Message) => (msg_id ?? tool_call_id) as string;

const known = new WeakMap<Message, { readonly key: string; readonly short: Message }>();

export class LargeResults {
  private readonly max: number;
  private readonly readerName: string;

  constructor(
    { options }: Setup,
    private readonly tools: ToolSet,
  ) {
    this.max = options.maxResultLength ?? DEFAULT_MAX_LENGTH;
    this.readerName = readerNameBeside(tools);
  }

  readonly isLarge = (message: Message): boolean =>
    message.role === "tool" &&
    textOf(message).length > this.max &&
    message.tool_name !== this.readerName;

  readonly shorten = (message: Message): Message => {
    if (!this.isLarge(message)) return message;
    const key = `${this.max} ${this.readerName}`;
    const kept = known.get(message);
    if (kept?.key === key) return kept.short;
    const text = this.endsOf(message);
    const { content: whole } = message;
    const files = Array.isArray(whole) && whole.filter(({ type }: ContentPart) => type !== "text");
    const content = files ? [{ type: "text", text }, ...files] : text;
    const short = Object.freeze({ ...message, content });
    if (Object.isFrozen(message)) known.set(message, { key, short });
    return short;
  };

  /** The tools, and one that reads a result among the messages that `readable` gives. */
  withReader(readable: () => Promise<readonly Message[]>): ToolSet {
    const reader: Tool<z.output<typeof Reading>, string> = {
      description:
        "Reads the part of a long tool result that was left out. Give the result's id, and the offset of the first character to read.",
      inputSchema: Reading,
      execute: async (reading) => this.read(await readable(), reading),
    };
    return { ...this.tools, [this.readerName]: reader };
  }

  private endsOf(result: Message): string {
    const text = textOf(result);
    const from = boundaryAt(text, Math.ceil(this.max / 2));
    const to = boundaryAt(text, text.length - Math.floor(this.max / 2));
    const note = `[Characters ${from} to ${to} of ${text.length} are left out. ${this.hint(idOf(result), from)}]`;
    return `${text.slice(0, from)}\n${note}\n${text.slice(to)}`;
  }

  private read(messages: readonly Message[], reading: z.output<typeof Reading>): string {
    const { id, offset, length = this.max } = reading;
    const result = messages.findLast((one) => one.role === "tool" && idOf(one) === id);
    if (!result) throw new Error(`There is no result with the id ${quote(id)}.`);
    const text = textOf(result);
    if (offset >= text.length) throw new Error(`That result has only ${text.length} characters.`);
    const from = boundaryAt(text, offset);
    const to = boundaryAt(text, from + Math.min(length, this.max));
    const rest =
      to < text.length ? `\n[${text.length - to} more follow. ${this.hint(id, to)}]` : "";
    const part = text.slice(from, to) + rest;
    // A part of an error is an error too, and so is kept from clients.
    if (isFailure(result as Result) || result.outcome === "stopped") throw new Error(part);
    return part;
  }

  private hint(id: string, offset: number): string {
    return `To read them, call ${this.readerName} with ${JSON.stringify({ id, offset })}.`;
  }
}
