import {
  AsyncSubject,
  EMPTY,
  NEVER,
  Subject,
  catchError,
  concatWith,
  defer,
  from,
  ignoreElements,
  firstValueFrom,
  map,
  merge,
  of,
  tap,
  throwError,
  type Observable,
} from "rxjs";
import { send } from "../../api/routes.js";
import { prepareRun } from "../../api/start-run.js";
import type { RecordedStep } from "../../durable/read/recording.js";
import type {
  Interceptor,
  Middleware,
  Outcome,
  RunHandle,
  StepContext,
  StepView,
} from "../../engine/index.js";
import { compile } from "../../plan/compile.js";
import {
  isSubgraph,
  type DraftCondition,
  type DraftLink,
  type DraftNode,
  type Plan,
  type UserFunction,
} from "../../plan/plan.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { asStandIn } from "../../shared/stand-in.js";
import type { FieldChange } from "../../state/reshape.js";
import type { Snapshot } from "../../state/snapshot.js";
import { nodeKey } from "../recording/places.js";
import { restoreDelta } from "../replay/restore-delta.js";
import type { RecordingIndex } from "../replay/recording-index.js";
import { RecordedSteers } from "../replay/steers.js";
import { StepsInFlight } from "../replay/steps-in-flight.js";
import { Updates } from "../replay/updates.js";
import { defaultsThen } from "./defaults.js";
import { verifiedArrivals, type Arrivals } from "./verify-states.js";

/**
 * A recording holds writes, and no states. This folds them again on today's graph, in their recorded
 * order and along their recorded routes. It calls no node and no router, and uses no clock, since a
 * fake one would stop the reruns beside it. A branch that leaves the recording is not followed.
 */
export class StateRebuilder {
  private run!: RunHandle;
  private readonly arrivals = new Map<RecordedStep, Snapshot>();
  private readonly inFlight = new StepsInFlight();
  /** Each completes when all that came before its step's end in the recording has happened. */
  private readonly turns = new Map<RecordedStep, AsyncSubject<never>>();
  /** For each subgraph, how many arrivals were known when a pass through it first ended. */
  private readonly exits = new Map<string, number>();
  /** How many of the arrivals can be trusted. */
  private trusted = Infinity;
  private readonly reshapedAt = new Map<string, number>();
  private readonly steers: RecordedSteers;
  private readonly updates: Updates;

  private readonly interceptor: Interceptor = {
    step: (step, next) => {
      const whileInFlight = this.inFlight.track<Outcome>(step);
      const past = step.node.body
        ? this.steers.pastOf(this.index.stepAt(step), this.run)
        : { defaults: defaultsThen(this.index, step) };
      return next(past).pipe(
        tap(({ exits = [] }) => this.noteReshaped(exits.flatMap(({ changes }) => changes ?? []))),
        whileInFlight,
      );
    },
    merge: (_join, next) => next().pipe(tap((changes) => this.noteReshaped(changes))),
    work: (_step, next) => next().pipe(map((work) => this.updates.rebase(work))),
    isReused: () => true,
  };

  constructor(
    private readonly plan: Plan,
    private readonly index: RecordingIndex,
  ) {
    this.steers = new RecordedSteers(plan.shape, index.recording);
    this.updates = new Updates(plan.shape, index.recording.updates);
    const ended = index.current.filter(({ endedAt }) => endedAt !== undefined);
    for (const step of ended.sort((a, b) => a.endedAt! - b.endedAt!))
      this.turns.set(step, new AsyncSubject());
  }

  async rebuild(
    input: Values,
    signal: AbortSignal | undefined,
    context: unknown,
  ): Promise<Arrivals> {
    const { from } = this.index.recording;
    const idle$ = new Subject<Values>();
    const settings = { from, signal, context, notices: NEVER, maxTurns: Infinity };
    this.run = prepareRun(this.withStandIns(this.plan), input, settings, {
      interceptors: [this.interceptor],
      onIdle: () => idle$.next(this.run.mergedState()),
    });
    const result$ = this.run.result$.pipe(catchError((error: GraphError) => of(error.state ?? {})));
    const [state] = await Promise.all([firstValueFrom(merge(idle$, result$)), this.giveTurns()]);
    const missed = this.index.current.filter(
      (step) => step.status === "done" && !step.caller && !this.arrivals.has(step),
    );
    // What follows a subgraph has the same place whatever steps that took, but not the same state.
    const trusted = missed.reduce(
      (least, { path }) => Math.min(least, this.exits.get(JSON.stringify(path)) ?? Infinity),
      this.trusted,
    );
    const arrivals = new Map([...this.arrivals].slice(0, trusted));
    const rebuilt = { arrivals, missed, state, reshapedAt: this.reshapedAt };
    return verifiedArrivals(this.plan.shape, this.index, rebuilt);
  }

  private async giveTurns(): Promise<void> {
    for (const [{ endedAt }, turn$] of this.turns) {
      await Promise.resolve();
      this.updates.applyUpTo(endedAt!, this.run);
      turn$.complete();
    }
  }

  private noteReshaped(changes: readonly FieldChange[]): void {
    for (const { name } of changes) {
      if (!this.reshapedAt.has(name)) this.reshapedAt.set(name, this.arrivals.size);
    }
  }

  /** A copy of the plan whose nodes and routers only repeat the recording. */
  private withStandIns(plan: Plan): Plan {
    const standIn = asStandIn((_state: unknown, ctx: unknown) => this.standIn$(ctx as StepContext));
    const nodeFor = ({ name, body, settings }: DraftNode): DraftNode => {
      const { retry, timeout, onError, concurrency, use, ...rest } = settings;
      return isSubgraph(body)
        ? {
            name,
            body: this.withStandIns(body),
            settings: { ...rest, use: [this.aroundSubgraph as never] },
          }
        : { name, body: standIn, settings: { ...rest, input: undefined } };
    };
    const conditions = plan.links.filter((link) => "router" in link);
    const linkFor = (link: DraftLink): DraftLink =>
      "router" in link ? { ...link, router: this.routerFor(link, conditions) } : link;
    const { timeout, concurrency, maxTurns, nodeDefaults, use, ...settings } = plan.settings;
    const nodes = plan.nodes.map(nodeFor);
    return compile({ ...plan, nodes, links: plan.links.map(linkFor), settings });
  }

  private standIn$(ctx: StepContext): Observable<Values> {
    const step = this.inFlight.get(ctx.stepId);
    const recorded = this.index.stepAt(step);
    // A wait that nothing ends lets the run fall idle.
    const stall$ = defer(() => ctx.waitFor("the recording's end")).pipe(ignoreElements());
    if (!recorded || this.index.wasSubgraph(step)) return stall$;
    const end$ = defer(() => {
      this.arrivals.set(recorded, step.arrival);
      return this.writes$(step, recorded).pipe(catchError(() => stall$));
    });
    const last$ = { done: EMPTY, failed: throwError(() => recorded.error), unfinished: stall$ };
    return (this.turns.get(recorded) ?? EMPTY).pipe(concatWith(end$, last$[recorded.status]));
  }

  /** A subgraph's own writes are those of its middleware, or of its `onError`. */
  private readonly aroundSubgraph: Middleware = ({ stepId }, next) => {
    const step = this.inFlight.get(stepId);
    const recorded = this.index.stepAt(step);
    if (recorded?.status !== "done") return next();
    this.arrivals.set(recorded, step.arrival);
    // Its middleware may have left the pass out, and its `onError` may have followed it.
    const pass$ = recorded.writes.length === 0 || this.index.wasEntered(recorded) ? next() : EMPTY;
    return pass$.pipe(
      catchError(() => (recorded.failedAttempts.length > 0 ? EMPTY : this.stopTrusting$())),
      tap({ complete: () => this.noteExit(recorded) }),
      concatWith(this.writes$(step, recorded).pipe(catchError(() => this.stopTrusting$()))),
    );
  };

  private noteExit({ path, node }: RecordedStep): void {
    const key = nodeKey(path, node);
    if (!this.exits.has(key)) this.exits.set(key, this.arrivals.size);
  }

  /** The state is no longer the recorded one. */
  private stopTrusting$(): Observable<never> {
    this.trusted = Math.min(this.trusted, this.arrivals.size);
    return EMPTY;
  }

  private writes$({ plan }: StepView, { writes }: RecordedStep): Observable<Values> {
    return from(writes).pipe(map(({ delta }) => restoreDelta(plan.shape, delta)));
  }

  /** A recorded route is taken by the first of its node's routers that could have chosen it. */
  private routerFor(link: DraftCondition, all: readonly DraftCondition[]): UserFunction {
    const rivals = all.filter(({ source }) => source === link.source);
    const isOwn = (to: string) =>
      rivals.find(({ settings }) => settings.possibleTargets.includes(to)) === link;
    return (_state, ctx) => {
      const step = this.inFlight.get((ctx as StepContext).stepId);
      return (this.index.routesAt(step) ?? [])
        .filter(({ to }) => isOwn(to))
        .map(({ to, sent }) => (sent ? send(to, restoreDelta(step.plan.shape, sent)) : to));
    };
  }
}
