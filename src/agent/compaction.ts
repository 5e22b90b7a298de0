// When older messages are summarised, and how many of them.
import { messageOf } from "../shared/wording.js";
import type { Message } from "../state/message.js";
import type { Reply } from "../state/read-message.js";
import type { ModelCall } from "./call-model.js";
import { lastReplyAt } from "./history.js";
import type { Compact, Usage } from "./options.js";
import type { ModelSettings } from "./settings.js";
import type { Ctx } from "./setup.js";
import { isInstruction, isResult, tailAt, type Summary } from "./summaries.js";
import { Summariser } from "./summarise.js";
import { tokensIn, tokensInJson, tokensOf } from "./tokens.js";
import type { View } from "./view.js";

const DEFAULT_KEEP = 20_000;

/** How a call is made and watched holds for any model. What goes to a provider is for the agent's own. */
const FOR_ANY_MODEL = /^(timeout|(experimental_)?telemetry|runtimeContext|onWarning)$/;
const FOR_OWN_MODEL = /^(headers|providerOptions|temperature|topP|topK|seed|reasoning)$/;

/** The compaction of one attempt of the node `model`. */
export class Compaction {
  /** The summary that this attempt has made, for its reply to keep. */
  made: Summary | undefined;
  private summariser: Summariser | undefined;
  private readonly above: number;
  private readonly keep: number;

  constructor(
    private readonly options: Compact,
    private readonly view: View,
    private readonly call: Pick<ModelCall, "model" | "settings" | "system">,
    private readonly ctx: Ctx,
  ) {
    this.above = options.above ?? Infinity;
    this.keep = options.keep ?? Math.min(DEFAULT_KEEP, this.above / 4);
  }

  get usages(): Usage[] {
    return this.summariser?.usages ?? [];
  }

  /** Whether it has summarised, because the model would see too much otherwise. A failure leaves all as it was. */
  async ifAbove(seen: readonly Message[]): Promise<boolean> {
    const { above, keep } = this;
    if (above === Infinity) return false;
    const guessed = tokensIn(seen) + tokensInJson(this.call.system);
    const size = Math.max(guessed, this.counted());
    if (size <= above) return false;
    const scale = size / guessed;
    const older = this.olderThan(keep / scale);
    // If the size is in what must stay, a summary at every call would only cost.
    if (this.sizeOf(older) * scale < (above - keep) / 4) return false;
    try {
      return await this.summarise(older);
    } catch (error) {
      if (this.ctx.signal.aborted) throw error;
      return false;
    }
  }

  /** Whether it has made a prompt shorter that was refused. Each time it keeps less. */
  async afterRefusal(): Promise<boolean> {
    const rest = this.unsummarised();
    const older = this.olderThan(Math.min(this.keep, this.sizeOf(rest) / 3));
    if (!older.every(isInstruction)) return this.summarise(older);
    // A user's message that is too long by itself stays, so that its sender learns of it.
    return rest.some(isResult) && this.summarise(rest);
  }

  /** The provider's count for the last call, and a guess for what has come since. */
  private counted(): number {
    const { closed } = this.view;
    const at = lastReplyAt(closed);
    const input = (closed[at] as Reply | undefined)?.usage?.inputTokens;
    if (typeof input !== "number") return 0;
    return input + this.sizeOf(closed.filter((_, place) => place >= at));
  }

  private unsummarised(): Message[] {
    const { closed, applied } = this.view;
    return closed.filter((_, at) => at >= (applied?.end ?? 0));
  }

  private olderThan(keep: number): Message[] {
    const rest = this.unsummarised();
    const tail = tailAt(rest, keep, (message) => tokensOf(this.view.large.shorten(message)));
    return rest.slice(0, tail);
  }

  private sizeOf(messages: readonly Message[]): number {
    return tokensIn(messages.filter((one) => !isInstruction(one)).map(this.view.large.shorten));
  }

  private async summarise(older: readonly Message[]): Promise<true> {
    const { view, ctx, options, call } = this;
    const end = (view.applied?.end ?? 0) + older.length;
    const model = options.model ?? call.model;
    this.summariser ??= new Summariser(
      model,
      settingsFor(call.settings, model === call.model),
      ctx,
    );
    ctx.emit({ type: "compaction", status: "started" });
    try {
      const text = await this.summariser.summarise(await view.before(end));
      this.made = view.applySummary(end, text);
    } catch (error) {
      ctx.emit({ type: "compaction", status: "failed", error: messageOf(error) });
      throw error;
    }
    ctx.emit({ type: "compaction", status: "done" });
    return true;
  }
}

const settingsFor = (settings: ModelSettings, isOwn: boolean): ModelSettings =>
  Object.fromEntries(
    Object.entries(settings).filter(
      ([name]) => FOR_ANY_MODEL.test(name) || (isOwn && FOR_OWN_MODEL.test(name)),
    ),
  );
