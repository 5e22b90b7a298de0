import { Subject, takeUntil } from "rxjs";
import { planOf, type Graph } from "../api/graph.js";
import { RUN_OPTIONS, type RunOptions, type WithContext } from "../api/run-options.js";
import { startRun$, type Options } from "../api/start-run.js";
import { LocalMemories, type RunHooks } from "../engine/index.js";
import { aCount, checkOptions } from "../shared/options.js";
import type { Plan } from "../plan/plan.js";
import type { DeltaOf, StateDefinition } from "../state/define-state.js";
import { GraphError } from "../shared/graph-error.js";
import { quote, quoteAll } from "../shared/wording.js";
import { laneNames } from "./lane-name.js";
import { idSeedOf } from "./fingerprints.js";
import { LaneRecorder } from "./lane-recorder.js";
import { isVirtualTime, virtualClock } from "./virtual-clock.js";
import { watchPromises } from "./watch-promises.js";

/** The options of `lanes`: a run's, and where to stop. */
export interface LanesOptions<
  State extends StateDefinition,
  Context = unknown,
  Chunk = unknown,
> extends RunOptions<State, Context, Chunk> {
  /** The last frame. A run that has not ended by then is cancelled. */
  readonly until?: number | undefined;
}

/** Virtual time is free, so an endless run is told by its events and timers. */
const MAX_EVENTS = 100_000;

/**
 * Runs a graph of synchronous and Observable nodes in virtual time, and gives a marble string for
 * each node. `^` is a step's start, `|` its end, `r` a retry, `#` a failure and `!` a cancellation;
 * `o` is a delta that leaves a node with `each`, and `-` is a millisecond. A run that does not
 * finish has one more lane, `end`.
 *
 * @example
 * expect(lanes(graph, {})).toEqual({ plan: "^-|", search: "--^ 99ms |", answer: "102ms (^|)" });
 */
export function lanes<State extends StateDefinition, Context, Chunk>(
  graph: Graph<State, Context, Chunk>,
  input: NoInfer<DeltaOf<State>>,
  ...[options = {} as never]: NoInfer<WithContext<LanesOptions<State, Context, Chunk>, Context>>
): Record<string, string> {
  const plan = planOf(graph);
  checkOptions("lanes()", options, { ...RUN_OPTIONS, until: aCount });
  if (isVirtualTime()) {
    const message = "lanes() keeps its own virtual time. Call it outside TestScheduler.run.";
    throw new GraphError("INVALID_OPTION", message);
  }
  const { until = Infinity, ...settings } = options;
  return new MarbleRun(plan).run(input, settings as Options, until);
}

/** One run in virtual time. */
class MarbleRun {
  private readonly clock = virtualClock(() => this.countWork());
  private readonly cancel$ = new Subject<void>();
  private readonly recorder: LaneRecorder;
  private work = 0;
  private hasStarted = false;
  private hasEnded = false;
  private refusal: unknown;

  constructor(private readonly plan: Plan) {
    this.recorder = new LaneRecorder(laneNames(plan));
  }

  run(input: unknown, settings: Options, until: number): Record<string, string> {
    const { clock } = this;
    const plan = watchPromises(this.plan, (who) => this.refusePromise(who));
    clock.run(({ flush }) => {
      clock.stopAfter(until);
      startRun$(plan, input, settings, { ...this.hooks(), idSeed: idSeedOf(input, settings.from) })
        .pipe(takeUntil(this.cancel$))
        .subscribe({
          error: (error) => {
            if (!this.hasStarted) this.refusal ??= error;
          },
        });
      flush();
      if (this.hasEnded) return;
      if (until === Infinity) return this.refuseWait();
      clock.frame = until;
      this.cancel$.next();
      if (this.hasEnded || this.refusal) return;
      // The cancel has left steps to undo.
      clock.maxFrames = Infinity;
      flush();
      if (!this.hasEnded) this.refuseWait();
    });
    if (this.refusal) throw this.refusal;
    return this.recorder.marbles;
  }

  private hooks(): RunHooks {
    const { clock, recorder } = this;
    return {
      listener: (event) => {
        recorder.onEvent(event);
        if (event.type === "run-start") this.hasStarted = true;
        if (event.type === "interrupt") this.refusePromise(`the interrupt of ${quote(event.node)}`);
        if (event.type !== "run-end") return this.countWork();
        this.hasEnded = true;
        clock.stopAfter(clock.frame);
      },
      interceptors: [recorder.interceptor],
      memories: new LocalMemories(),
    };
  }

  private countWork(): void {
    this.work++;
    if (this.work !== MAX_EVENTS) return;
    this.refuse(
      `the run has not ended after ${MAX_EVENTS} events and timers, at frame ${this.clock.frame}. ` +
        "To see how it begins, pass an earlier frame as until, or a lower maxTurns.",
    );
    this.clock.stopAfter(-1);
  }

  private refusePromise(who: string): void {
    this.refuse(
      `${who} uses a promise, which RxJS's virtual time cannot drive. ` +
        "Use simulate() instead, or swap it for an Observable with graph.withNodes().",
    );
  }

  private refuseWait(): void {
    const { running } = this.recorder;
    this.refuse(
      `${running.length > 0 ? quoteAll(running) : "a router"} still waits, and no timer is left. ` +
        "If it waits for a promise or I/O, use simulate() or swap it with graph.withNodes(); " +
        "if it never ends, pass the last frame as until.",
    );
  }

  private refuse(why: string): void {
    this.refusal ??= new GraphError("INVALID_GRAPH", `lanes(): ${why}`);
    this.cancel$.next();
  }
}
