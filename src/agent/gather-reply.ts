import type { Tool, ToolSet } from "ai";
import type { Values } from "../shared/plain.js";
import type { PartNotes, ReplyPart } from "../state/reply-parts.js";
import type { LiveReply } from "./live-reply.js";
import type { Generated, StreamPart } from "./read-stream.js";
import { toolIn } from "./run-tool.js";

export type Content = Generated["content"][number];
type PartOf<Type> = Extract<StreamPart, { type: Type }>;
type Block = Extract<Content, { type: "text" | "reasoning" }> & { citations?: unknown };

/** A call whose arguments have begun to come. */
interface OpenCall {
  readonly sentId: string;
  readonly id: string;
  readonly name: string;
  readonly at: number;
  readonly notes: PartNotes;
}

export interface ReplyListener {
  onReasoning(text: string): void;
  /** Calls a tool's `onInputStart` or `onInputDelta`, if it has one. */
  onInput(name: string, toolCallId: string, inputTextDelta?: string): Promise<void> | undefined;
}

/** Gathers the parts of a stream into a reply's content, and shows each as it comes. */
export class ReplyGatherer {
  readonly content: Content[] = [];
  /** What there is to note of a call, by its id. */
  readonly notes = new Map<string, PartNotes>();
  private readonly blocks = new Map<string, { block: Block; at: number }>();
  private readonly calls: OpenCall[] = [];

  constructor(
    private readonly tools: ToolSet,
    private readonly live: LiveReply,
    private readonly listener: ReplyListener,
  ) {}

  take(part: StreamPart): Promise<void> | void {
    switch (part.type) {
      case "text-start":
      case "text-delta":
      case "text-end":
        return this.takeText("text", part);
      case "reasoning-start":
      case "reasoning-delta":
      case "reasoning-end":
        return this.takeText("reasoning", part);
      case "tool-input-start": {
        const { id, name } = this.open(part.id, part);
        this.live.show();
        return this.listener.onInput(name, id);
      }
      case "tool-input-delta": {
        const call = this.calls.findLast(({ sentId }) => sentId === part.id);
        if (call && part.delta) this.live.extend(call.at, part.delta);
        return call && this.listener.onInput(call.name, call.id, part.delta);
      }
      case "tool-input-end":
        return;
      case "tool-call":
        return this.takeCall(part);
      default:
        return this.takeWhole(part as Content);
    }
  }

  /** The calls that have begun and not ended. Some providers leave one so when a reply is cut short. */
  unfinished(): ReplyPart[] {
    return this.calls.map(({ at, notes }) => ({
      ...this.live.partAt(at),
      notes: { ...notes, open: true, unsent: true },
    }));
  }

  private takeText(
    type: Block["type"],
    part: PartOf<`${Block["type"]}-${"start" | "delta" | "end"}`>,
  ): void {
    const { live, blocks } = this;
    const key = type + part.id;
    let open = blocks.get(key);
    if (!open) {
      const block = { type, text: "" } as Block;
      open = { block, at: live.add({ type, text: "", notes: { open: true } }) };
      blocks.set(key, open);
      this.content.push(block);
    }
    const { block, at } = open;
    if (part.providerMetadata) block.providerMetadata = part.providerMetadata;
    if ("delta" in part && part.delta) {
      block.text += part.delta;
      live.extend(at, part.delta);
      if (type === "reasoning") this.listener.onReasoning(part.delta);
    } else if (part.type.endsWith("-end")) {
      const { citations } = part as Values;
      if (citations) block.citations = citations;
      blocks.delete(key);
      live.change(at, { providerOptions: block.providerMetadata, notes: { citations } });
    }
  }

  private open(sentId: string, part: PartOf<"tool-input-start" | "tool-call">): OpenCall {
    const { toolName: name, providerExecuted, providerMetadata } = part;
    // A page, an approver and a tool each know a call by its id, so two calls must not share one.
    let id = sentId;
    for (let nth = 2; !providerExecuted && this.notes.has(id); nth++) id = `${sentId}_${nth}`;
    const notes = { ...notesOn(toolIn(this.tools, name), part), ...(id !== sentId && { sentId }) };
    const { inputEncoding } = part as Values;
    const at = this.live.add({
      type: "tool-input",
      toolCallId: id,
      toolName: name,
      text: "",
      inputEncoding,
      providerExecuted,
      providerOptions: providerMetadata,
      notes: { ...notes, open: true },
    });
    const call = { sentId, id, name, at, notes };
    this.notes.set(id, notes);
    this.calls.push(call);
    return call;
  }

  private takeCall(part: PartOf<"tool-call">): void {
    const { toolCallId, toolName, input, providerExecuted, providerMetadata } = part;
    const call =
      this.calls.find(({ sentId }) => sentId === toolCallId) ?? this.open(toolCallId, part);
    this.calls.splice(this.calls.indexOf(call), 1);
    this.content.push({ ...part, toolCallId: call.id });
    const whole = { toolName, text: input, providerExecuted, providerOptions: providerMetadata };
    this.live.change(call.at, { ...whole, notes: call.notes });
    // Nothing happens to the graph's own call until the reply is whole.
    if (providerExecuted) this.live.show();
  }

  /** Any part that is not streamed, also one that a later SDK adds. */
  private takeWhole(part: Content): void {
    if (!(part.type === "tool-result" && part.preliminary)) this.content.push(part);
    const shown = asReplyPart(part);
    if (!shown) return;
    this.live.add(shown);
    // A provider's custom part is nothing to see, and may come before a failure.
    if (shown.type !== "custom") this.live.show();
  }
}

function notesOn(tool: Tool | undefined, { dynamic, providerExecuted }: Values): PartNotes {
  const isDynamic = tool ? tool.type === "dynamic" : dynamic && providerExecuted;
  const about = {
    ...(isDynamic ? { dynamic: true } : {}),
    ...(tool?.title !== undefined && { title: tool.title }),
    ...(tool?.metadata !== undefined && { toolMetadata: tool.metadata }),
  };
  return Object.keys(about).length > 0 ? { tool: about } : {};
}

/** Nothing for a file that the SDK has yet to download. */
export function asReplyPart(part: Content): ReplyPart | undefined {
  const { providerMetadata: providerOptions, ...rest } = part;
  if (part.type === "tool-result") {
    const { type, toolCallId, toolName, result: value, isError, preliminary } = part;
    const kind = typeof value === "string" ? "text" : "json";
    const output = { type: isError ? "error-json" : kind, value: value ?? null };
    const notes = preliminary && { notes: { preliminary } };
    return { type, toolCallId, toolName, output, providerOptions, ...notes };
  }
  if (!("data" in part)) return { ...rest, providerOptions } as ReplyPart;
  // `ai` 7 wraps a file's data.
  const { type: wrapper, data = part.data } = Object(part.data) as Values;
  return wrapper === "url" ? undefined : ({ ...rest, data, providerOptions } as ReplyPart);
}
