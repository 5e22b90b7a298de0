import type { ToolSet } from "ai";
import type { Message } from "../state/message.js";
import { checkList } from "./check-list.js";
import { withCallsClosed, withRoundsWhole } from "./history.js";
import { LargeResults } from "./large-results.js";
import { withoutFiles } from "./refused-files.js";
import type { Ctx, Setup, State } from "./setup.js";
import {
  summaryInForce,
  newSummary,
  withSummary,
  type AppliedSummary,
  type Summary,
} from "./summaries.js";

/** What one step's model sees of the history: without refused files, summarised, prepared and shortened. */
export class View {
  /** The whole history, with a result for each call. */
  readonly closed: readonly Message[];
  readonly large: LargeResults;
  applied: AppliedSummary | undefined;
  /** The messages whose files this step leaves out, beside those that earlier ones did. */
  leftOut: readonly string[] | undefined;
  /** `prepare` may hide from this model what another member of a team sees, and the reverse. */
  private readonly reader: string | undefined;

  constructor(
    private readonly setup: Setup,
    private readonly state: State,
    private readonly ctx: Ctx,
    private readonly tools: ToolSet,
  ) {
    const { name = "", prepare, compact } = setup.options;
    this.closed = withCallsClosed(state.messages);
    this.large = new LargeResults(setup, tools);
    this.reader = prepare && name;
    this.applied = compact === false ? undefined : summaryInForce(this.closed, this.reader);
  }

  /** The messages and tools of a request. The tool that reads long results is there once one is. */
  async request(): Promise<{ seen: readonly Message[]; tools: ToolSet }> {
    const { large, applied, closed } = this;
    const chosen = await this.prepared(withSummary(this.history(), applied));
    const isLarge = chosen.some(large.isLarge);
    return {
      seen: isLarge ? chosen.map(large.shorten) : chosen,
      tools: isLarge || (applied && closed.some(large.isLarge)) ? this.withReader() : this.tools,
    };
  }

  /** What the model would see of the messages before the place `end`. */
  async before(end: number): Promise<Message[]> {
    const older = this.history().filter((_, at) => at < end);
    return (await this.prepared(withSummary(older, this.applied))).map(this.large.shorten);
  }

  /** From now on, `text` stands for the messages before the place `end`. */
  applySummary(end: number, text: string): Summary {
    this.applied = newSummary(this.closed, end, text, this.reader);
    return this.applied.summary;
  }

  withReader(): ToolSet {
    return this.large.withReader(() => this.prepared(this.history()));
  }

  /** Files are left out before `prepare`, since what it gives may have no ids to know them by. */
  private history(): readonly Message[] {
    return withoutFiles(this.closed, this.leftOut);
  }

  private async prepared(messages: readonly Message[]): Promise<readonly Message[]> {
    const { prepare } = this.setup.options;
    if (!prepare) return messages;
    const chosen = await prepare(messages, this.state, this.ctx as never);
    checkList("prepare", chosen, "must give");
    return withRoundsWhole(chosen as Message[], messages);
  }
}
