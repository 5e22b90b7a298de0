import {
  NEVER,
  asyncScheduler,
  defer,
  delay,
  map,
  switchMap,
  takeUntil,
  tap,
  timer,
  type Observable,
} from "rxjs";
import type { RecordedStep } from "../../durable/read/recording.js";
import { stepsAround } from "../../durable/replay/record-step.js";
import {
  setAlarm,
  siteText,
  type Interceptor,
  type Memories,
  type Middleware,
  type Outcome,
  type Past,
  type StepContext,
  type StepView,
  type WaitHandler,
  type Work,
} from "../../engine/index.js";
import { isSubgraph, type Plan } from "../../plan/plan.js";
import { deepEqual } from "../../shared/content.js";
import { MAX_DELAY } from "../../shared/options.js";
import type { Values } from "../../shared/plain.js";
import { messageOf, quote } from "../../shared/wording.js";
import { placeOf } from "../recording/places.js";
import type { SimulationHooks, Simulation } from "../simulation/simulation.js";
import { copyOf, playBack$ } from "./play-back.js";
import { withRecordedRecalls } from "./recorded-memories.js";
import { withRecordedWaits, type Served } from "./recorded-waits.js";
import { restoreDelta } from "./restore-delta.js";
import { stoppedAfter, type RecordingIndex } from "./recording-index.js";
import { asRecorded, pairRoutes } from "./sends.js";
import { RecordedSteers } from "./steers.js";
import { StepsInFlight } from "./steps-in-flight.js";
import { recordedCallOf, waitsOf } from "./recorded-calls.js";
import { forPresentCall, isCallNode, lackText } from "./tool-calls.js";
import { Updates } from "./updates.js";

/** What a router, a filter or a merge fails with. It may have been mended since. */
const OF_TODAYS_CODE = ["NODE_FAILED", "INVALID_ROUTE", "INVALID_UPDATE"];

/** Plays a recording back in a simulation, and stops where today's graph leaves it. */
export class Replayer implements SimulationHooks {
  hasPaused = false;
  private simulation!: Simulation;
  private readonly updates: Updates;
  private readonly steers: RecordedSteers;
  private readonly onResume = (time: number) => this.updates.applyUpTo(time, this.simulation.run);
  private readonly inFlight = new StepsInFlight();
  /** The steps that have gone as far as the recording does. Something else must stop them, as it did then. */
  private readonly truncated = new Set<StepView>();

  readonly interceptor: Interceptor = {
    step: (step, next) => next(this.pastOf(step)).pipe(map((outcome) => this.checkSends(outcome))),
    work: (step, next) => defer(() => this.follow$(step, next())),
    discard: (step) => this.refuseIfTruncated(step),
    inputsAfterFailure: (step) =>
      this.steers.afterFailure(this.index.stepAt(step), step.attempt, this.simulation.run),
    // A stand-in is undone only as recorded, by another stand-in.
    isReused: (step) =>
      !this.index.isLive(step.path, step.node.name) && !this.index.wasCompensated(step),
  };

  /** A store may know that a subgraph's attempt failed, and not which of its steps or routers did. */
  readonly aroundSubgraph: Middleware = ({ stepId }, next) => {
    const step = this.inFlight.get(stepId);
    const failure = this.index.untracedFailureOf(step);
    if (!failure) return next();
    const failIfTruncated = () => {
      if ([...this.truncated].some((inner) => stepsAround(inner)?.includes(stepId)))
        throw failure.error;
      return NEVER;
    };
    const due$ = timer(Math.min(failure.endedAt - failure.startedAt, MAX_DELAY)).pipe(delay(0));
    return next().pipe(takeUntil(due$.pipe(switchMap(failIfTruncated))));
  };

  constructor(
    plan: Plan,
    private readonly index: RecordingIndex,
    private readonly served: Served,
    /** Whether the replay is to be cancelled at some time. */
    private readonly hasLimit: boolean,
  ) {
    this.updates = new Updates(plan.shape, index.recording.updates);
    this.steers = new RecordedSteers(plan.shape, index.recording);
  }

  begin(simulation: Simulation): void {
    this.simulation = simulation;
    this.steers.begin(() => simulation.run);
    const { recording } = this.index;
    // The second timer comes after all others of that millisecond.
    const failIfDue = () => asyncScheduler.schedule(() => this.failFromOutside());
    if (recording.status === "failed")
      setAlarm(asyncScheduler.now() + stoppedAfter(recording), failIfDue);
  }

  aroundWaits(handler: WaitHandler): WaitHandler {
    const { index, onResume } = this;
    return withRecordedWaits(handler, () => this.simulation.run, this.served, {
      waitsFor: (step) =>
        index.isLive(step.path, step.node.name) ? waitsOf(index.stepAt(step)) : undefined,
      delayOf: ({ startedAt, endedAt }) => endedAt! - startedAt,
      onResume,
    });
  }

  aroundMemories(own: Memories): Memories {
    return withRecordedRecalls(own, this.index);
  }

  onStandstill(): void {
    const { simulation, index, truncated } = this;
    const statuses = simulation.run.steps().map(({ status }) => status);
    this.hasPaused =
      index.recording.status === "paused" &&
      statuses.every((status) => status !== "working" && status !== "routing");
    if (this.hasPaused) {
      this.onResume(Infinity);
      simulation.stop();
    } else if (!this.hasLimit) {
      for (const step of truncated) this.refuseIfTruncated(step);
    }
  }

  /** Takes the place of a node, or of its `onError`. */
  standIn$(ctx: StepContext, call: number | "onError"): Observable<Values> {
    const { index } = this;
    const step = this.inFlight.get(ctx.stepId);
    const recorded = index.stepAt(step);
    const onTruncated = () => this.truncated.add(step);
    if (!recorded && index.mayBeTruncated(step)) {
      onTruncated();
      return NEVER;
    }
    if (!recorded) return this.mismatch(step, lackText(step));
    if (!isSubgraph(step.node.body) && index.wasSubgraph(step)) {
      return this.mismatch(step, "was a subgraph in the recording");
    }
    // A step that did not finish is compensated only for an effect.
    if (recorded.status !== "done" && index.wasCompensated(step)) void ctx.once("effect", () => {});
    const recordedCall = recordedCallOf(recorded, call, index.calledBy(recorded));
    if (!recordedCall) {
      const what = call === "onError" ? "runs its onError" : `makes attempt ${call}`;
      return this.mismatch(step, `${what}, which the recording lacks`);
    }
    try {
      const { shape } = step.plan;
      const writes = forPresentCall(step, recordedCall.writes).map(({ time, delta }) => ({
        time,
        delta: restoreDelta(shape, delta),
      }));
      const attempts = [...placeOf(step).pathAttempts, call];
      const keySuffix = attempts.every((attempt) => attempt === 1) ? "" : ` ${attempts.join()}`;
      return playBack$(
        { ...recordedCall, writes },
        { ctx, keySuffix, onTruncated, onResume: this.onResume },
      );
    } catch (error) {
      return this.mismatch(step, `wrote what today's state refuses (${messageOf(error)})`);
    }
  }

  private follow$(step: StepView, work$: Observable<Work>): Observable<Work> {
    return work$.pipe(
      this.inFlight.track(step),
      tap({
        error: () => this.refuseIfTruncated(step),
        finalize: () => this.truncated.delete(step),
      }),
      map((work) => this.updates.rebase(work)),
    );
  }

  private pastOf(step: StepView): Past | undefined {
    if (!step.node.body) return { defaults: this.index.defaultsAt(step) };
    return this.steers.pastOf(this.index.stepAt(step), this.simulation.run);
  }

  /** A stand-in would answer a question that it was never asked. */
  private checkSends(outcome: Outcome): Outcome {
    const { step } = outcome;
    const { index } = this;
    const recorded = index.routesAt(step);
    if (!outcome.exits || !recorded) return outcome;
    const exits = pairRoutes(outcome.exits, recorded).map(({ exit, route }) => {
      const same = route ? asRecorded(outcome, exit, route.sent) : exit;
      const { node } = exit.edge.group;
      const isMatchedByCall = isCallNode({ plan: step.plan, node });
      if (!same && node.body && !isMatchedByCall && !index.isLive(step.path, node.name)) {
        this.mismatch(
          { node, path: step.path },
          `is sent another delta by ${siteText(step)} than in the recording`,
        );
      }
      return same ?? exit;
    });
    return { ...outcome, exits };
  }

  /** A failure that no node threw, such as that of a question which nothing answered. */
  private failFromOutside(): void {
    const { error, steps } = this.index.recording;
    if (!error || ["TIMEOUT", "MAX_TURNS"].includes(error.code)) return;
    const isBlamed = ({ node, path }: Pick<RecordedStep, "node" | "path">) =>
      node === error.node && deepEqual(path, error.path);
    const wasThrown = steps.some((step) => step.status === "failed" && isBlamed(step));
    const reached = [...this.truncated].find(
      (step) => error.node === undefined || isBlamed(placeOf(step)),
    );
    if (!reached || wasThrown) return;
    if (error.node === undefined || !OF_TODAYS_CODE.includes(error.code)) {
      return this.simulation.run.fail(copyOf(error));
    }
    this.mismatch(
      reached,
      `was not stored, since the run failed at it (${error.message}), so today's code cannot be tried on its writes`,
    );
  }

  private refuseIfTruncated(step: StepView): void {
    if (!this.truncated.has(step)) return;
    const isKnown = this.index.stepAt(step);
    this.mismatch(step, isKnown ? "goes on where the recording of its step ends" : lackText(step));
  }

  private mismatch(at: Pick<StepView, "node" | "path">, what: string): Observable<never> {
    const live = quote([...at.path, at.node.name].join("/"));
    const why = `${siteText(at)} ${what}. If that is meant, add ${live} to the live option, or record the run anew.`;
    this.simulation.refuse("GRAPH_MISMATCH", why, at);
    return NEVER;
  }
}
