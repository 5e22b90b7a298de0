import { encode } from "../format/codec.js";
import { JournalWriter } from "../journal/journal-writer.js";
import type { Outcome } from "../journal/run-repository.js";
import type { Host } from "../read/host.js";
import { commitFailure, commitRest, type Ending, type Failure } from "./commit-end.js";
import type { Opening } from "./opening.js";

/** A session's hold on a run in the store, from the commit that takes it to the one that lets it go. */
export class Claim {
  readonly journal: JournalWriter;
  /** A new run is created with its first step, so that an input that is refused stores nothing. */
  readonly comesWithFirstStep: boolean;
  /** Whether the store has been asked for the run. */
  isMade = false;
  /** Whether the store has given it. */
  isHeld = false;
  private readonly hadBegun: boolean;

  constructor(
    private readonly host: Host,
    readonly opening: Opening,
    private readonly onHeld: () => void,
  ) {
    this.journal = new JournalWriter(host.repository, opening.run, opening.length);
    this.hadBegun = opening.index.hasBegun;
    this.comesWithFirstStep = opening.length === 0 && !this.hadBegun;
  }

  /** Creates the run, or fences off whoever had it. */
  async make(texts: readonly string[] = []): Promise<void> {
    this.isMade = true;
    await this.journal.append([...this.opening.texts, ...texts]);
    await this.opening.confirm();
    this.isHeld = true;
    this.onHeld();
  }

  append(text: string): Promise<void> {
    return this.isMade ? this.journal.append([text]) : this.make([text]);
  }

  /** Leaves the run to the next process that works. */
  handBack(): Promise<void> {
    const release = encode({ type: "release", at: Date.now() });
    return this.journal.append([release], { status: "queued" });
  }

  rest(ending: Exclude<Ending, Failure>): Promise<Outcome> {
    const { host, opening, journal } = this;
    return commitRest({ host, opening, journal }, ending);
  }

  /** Marks the run as far as the store allows: the error that ended it matters more than a later one. */
  async fail(failure: Failure): Promise<void> {
    const { host, opening, journal } = this;
    await journal.settled();
    if (journal.length === opening.length) return;
    if (failure.error.code === "STORE_FAILED") journal.forgiveFailure();
    const hasBegun = this.hadBegun || journal.length > opening.length + opening.texts.length;
    await commitFailure({ host, opening, journal, hasBegun }, failure).catch(() => {});
  }
}
