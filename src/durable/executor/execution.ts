import {
  EMPTY,
  ReplaySubject,
  Subject,
  catchError,
  defer,
  firstValueFrom,
  map,
  merge,
  mergeMap,
  of,
  scan,
  type Observable,
} from "rxjs";
import { asGraphError, type GraphEvent, type ParkedAttempt } from "../../engine/index.js";
import type { GraphError } from "../../shared/graph-error.js";
import { closed } from "../errors.js";
import type { JournalIndex } from "../journal/journal-index.js";
import type { Outcome } from "../journal/run-repository.js";
import { decide, type Effect, type RunLife } from "../lifecycle/decide.js";
import type { Host } from "../read/host.js";
import type { ChildControl } from "./children.js";
import type { Ending, Failure } from "./commit-end.js";
import { endInPlace } from "./end-in-place.js";
import type { LiveRun } from "./live-run.js";
import { ReplayedRun, type Early } from "./replayed-run.js";
import type { ExecutionRequest, Parked } from "./request.js";

type Command =
  | { readonly type: "stop"; readonly reason: GraphError }
  | { readonly type: "close" | "close-timeout" };

type Input = Command | Ending | { readonly type: "lost"; readonly error: GraphError };

interface Decided {
  readonly run: RunLife;
  readonly effects: readonly Effect[];
  readonly input?: Input;
}

const RUNNING: Decided = { run: { status: "running" }, effects: [] };

function decideNext({ run }: Decided, input: Input): Decided {
  const [next, effects] = decide(run, input);
  return { run: next, effects, input };
}

/** One run under one lease: replay → `merge(engine, commands)` → `scan(decide)` → perform. */
export class Execution {
  /** Rejects if the run fails, is lost, or is left to the next owner. */
  readonly outcome: Promise<Outcome>;
  /** Resolves when the store shows the run as this owner's, or never will. */
  readonly begun: Promise<void>;
  /** All its events but the last, `run-end`. */
  readonly events$ = new Subject<GraphEvent>();
  /** Whether it has stopped without storing so, and the run may still be `running` under its lease. */
  isAbandoned = false;
  /** Whether the run has failed or been cancelled, and is not merely lost or handed on. */
  hasFailed = false;
  /** They wait here until the run has been replayed. */
  private readonly commands$ = new ReplaySubject<Command>();
  private readonly early: Early = { mayBeStale: false, survivors: [] };
  private run: ReplayedRun | undefined;

  constructor(
    private readonly host: Host,
    readonly request: ExecutionRequest,
    parked: Parked,
    children: ChildControl,
  ) {
    let onBegun!: () => void;
    this.begun = new Promise((resolve) => (onBegun = resolve));
    const listener = (event: GraphEvent) => this.events$.next(event);
    const parts = { host, request, parked, early: this.early, listener, onBegun, children };

    const outcome$ = defer(() => ReplayedRun.of(parts)).pipe(
      mergeMap((run) => this.commandsAndEnding$(run)),
      catchError((thrown) => of<Input>({ type: "failed", error: asGraphError(thrown) })),
      map((input) => this.markIfLost(input)),
      scan(decideNext, RUNNING),
      mergeMap(({ effects: [effect], input }) => this.perform(effect, input!)),
    );

    this.outcome = firstValueFrom(outcome$)
      .catch((thrown) => {
        throw Object.assign(asGraphError(thrown), { runId: request.runId });
      })
      .finally(() => {
        this.live?.flushEvents();
        onBegun();
      });
  }

  get hasLease(): boolean {
    return this.request.claimed !== undefined || (this.run?.journal.hasLease ?? false);
  }

  /** The run's fence under its lease. */
  get fence(): number {
    return this.request.claimed?.fence ?? this.run?.journal.fence ?? 0;
  }

  get live(): LiveRun | undefined {
    return this.run?.live;
  }

  get index(): JournalIndex | undefined {
    return this.run?.prepared.index;
  }

  /** The number of its inbox's messages that it has looked at. */
  get seen(): number {
    return this.live?.inbox.seen ?? 0;
  }

  /** Looks at the store, for what has been posted and for whether the run is still its own. */
  async look(): Promise<void> {
    this.early.mayBeStale = true;
    await this.run?.look();
  }

  /** Lets attempts that were parked go on, once the run has been replayed. */
  adopt(attempts: readonly ParkedAttempt[]): void {
    if (this.run?.isStarted) this.run.live.run.adopt(attempts);
    else this.early.survivors.push(...attempts);
  }

  /** Cancels the run with this error. */
  stop(reason: GraphError): void {
    this.commands$.next({ type: "stop", reason });
  }

  close(): void {
    this.commands$.next({ type: "close" });
  }

  closeNow(): void {
    this.commands$.next({ type: "close-timeout" });
  }

  /** The run starts last, so that a stop or a close that has come meanwhile goes first. */
  private commandsAndEnding$(run: ReplayedRun): Observable<Input> {
    this.run = run;
    const start$ = defer(() => {
      run.start();
      return EMPTY;
    });
    return merge(run.live.ending$, this.commands$, start$);
  }

  /** Whether the trouble is with the store or the lease, and so says nothing of the run. */
  private isLost({ error }: Failure): boolean {
    return error.code === "STORE_FAILED" || this.run?.journal.failure !== undefined;
  }

  private markIfLost(input: Input): Input {
    return input.type === "failed" && this.isLost(input) ? { ...input, type: "lost" } : input;
  }

  /** Gives the outcome if the effect ends the execution. */
  private perform(effect: Effect | undefined, input: Input): Promise<Outcome> | typeof EMPTY {
    if (effect === "commit" || effect === "let-go") return this.end(input);
    if (effect === "abort" && input.type === "stop") this.live!.run.fail(input.reason);
    if (effect === "drain") this.live!.drain();
    return EMPTY;
  }

  private end(input: Input): Promise<Outcome> {
    this.live?.stop();
    this.isAbandoned = true;
    if (input.type === "lost") return this.letGo(input.error);
    if (input.type === "failed") return this.fail(input);
    if (input.type === "done" || input.type === "idle") return this.finishOrPause(input);
    return this.handOver();
  }

  private async letGo(error: GraphError): Promise<never> {
    await this.run?.journal.settled();
    this.hasFailed = error.code === "ABORTED";
    throw error;
  }

  private async finishOrPause(
    ending: Extract<Ending, { type: "done" | "idle" }>,
  ): Promise<Outcome> {
    try {
      const outcome = await this.run!.storeOutcome(ending);
      this.isAbandoned = false;
      return outcome;
    } catch (thrown) {
      const error = Object.assign(thrown as GraphError, { state: ending.state });
      const failure = { type: "failed", error } as const;
      return this.isLost(failure) ? this.letGo(error) : this.fail(failure);
    }
  }

  private async handOver(): Promise<never> {
    await this.run!.storeRelease();
    this.isAbandoned = false;
    throw closed();
  }

  /** If the failure cannot be stored, it is still the error to throw, and not the store's. */
  private async fail(failure: Failure): Promise<never> {
    const isStored = await this.storeFailure(failure).catch(() => false);
    this.isAbandoned = !isStored;
    this.hasFailed = isStored;
    throw failure.error;
  }

  private async storeFailure(failure: Failure): Promise<boolean> {
    const { claimed, storesRefusal } = this.request;
    if (this.run) return this.run.storeFailure(failure);
    if (!claimed || !storesRefusal) return false;
    return endInPlace(this.host, claimed, failure.error);
  }
}
