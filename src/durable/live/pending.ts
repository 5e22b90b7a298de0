import { Subject, Subscription, tap } from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import type { RunEntry } from "../format/entries.js";
import { frozen } from "../format/frozen.js";
import type { JournalIndex } from "../journal/journal-index.js";
import { WaitingTurns } from "../journal/waiting-turns.js";
import { hasEnded } from "../lifecycle/decide.js";
import type { Site } from "../read/host.js";
import type { RunRecord } from "../store/store.js";
import { NOTHING, type PendingInput } from "./run-progress.js";

const pendingOf = (id: string, { input }: RunEntry): PendingInput =>
  frozen({ id, input: (input ?? {}) as Values });

/** The inputs of a thread's turns that have not begun, as the store has them now. */
export async function waitingInputs(turns: WaitingTurns): Promise<PendingInput[]> {
  const inputs: PendingInput[] = [];
  for (const turn of await turns.list()) {
    const header = await turns.headerOf(turn);
    if (header) inputs.push(pendingOf(turn.runId, header));
  }
  return inputs;
}

/**
 * What waits on the thread of a watched run. The thread's line of turns and the journal are read at different moments,
 * so an input that has left the line stays here until the journal shows it: it is never in both, and
 * never in neither.
 */
export class PendingInputs {
  /** Says that the line may have changed. */
  readonly changed$ = new Subject<void>();
  private readonly listening = new Subscription();
  private isStale = true;
  private turns: WaitingTurns | undefined;
  private inputs: readonly PendingInput[] = NOTHING;

  constructor(
    private readonly site: Site,
    private readonly runId: string,
  ) {}

  /** Reads the line if it may have changed, and says whether. `index` is as much as is shown. */
  async read(record: RunRecord, index: JournalIndex): Promise<boolean> {
    if (record.threadId === null || (!this.turns && hasEnded(record))) return false;
    this.turns ??= this.follow(record.threadId);
    if (!this.isStale) return false;
    this.isStale = false;
    try {
      const waiting = await waitingInputs(this.turns);
      const ids = new Set(waiting.map(({ id }) => id));
      const left = index.hasBegun ? this.notIn(index).filter(({ id }) => !ids.has(id)) : [];
      const areAhead = await Promise.all(left.map(({ id }) => this.hasGoneAhead(id)));
      this.inputs = [...left.filter((_, at) => areAhead[at]), ...waiting];
    } catch (error) {
      if ((error as GraphError).code !== "STORE_FAILED") throw error;
      this.isStale = true;
    }
    return true;
  }

  /** Those that a state made from this much of the journal lacks, the run's own among them. */
  notIn(index: JournalIndex): readonly PendingInput[] {
    const { runId } = this;
    if (!this.turns) return NOTHING;
    const hasOwn = index.hasBegun || index.ends.length > 0;
    const inputs = this.inputs.filter(({ id }) => (id === runId ? !hasOwn : !index.joined.has(id)));
    if (!hasOwn && !inputs.some(({ id }) => id === runId))
      inputs.unshift(pendingOf(runId, index.header));
    return inputs.length > 0 ? Object.freeze(inputs) : NOTHING;
  }

  close(): void {
    this.listening.unsubscribe();
  }

  private follow(threadId: string): WaitingTurns {
    const { repository, pollInterval } = this.site;
    const { feed } = repository;
    const markStale = () => {
      this.isStale = true;
    };
    this.listening.add(feed.poll$(pollInterval).subscribe(markStale));
    this.listening.add(
      feed.threads
        .listen$(threadId)
        .pipe(tap(markStale))
        .subscribe(() => this.changed$.next()),
    );
    return new WaitingTurns(repository, threadId);
  }

  /** Whether a turn has left the line to join a run, or to have the thread next. */
  private async hasGoneAhead(runId: string): Promise<boolean> {
    const turn = await this.site.repository.store.get(runId);
    return turn !== undefined && turn.status !== "cancelled" && turn.status !== "failed";
  }
}
