import { AsyncSubject, asyncScheduler, identity, of, type Observable } from "rxjs";
import { v4 as uuid, v5 as uuidOfName } from "uuid";
import type { Limits, Plan } from "../../plan/plan.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import type { Author } from "../../state/field.js";
import { firstSnapshot, withoutLocals, type Snapshot } from "../../state/snapshot.js";
import { deltaOf, type Write } from "../../state/write.js";
import { Activity } from "../model/activity.js";
import { withJsonError, type EndStatus, type GraphEvent, type StepNews } from "../model/events.js";
import { Inbox } from "../model/inbox.js";
import { Ledger } from "../model/ledger.js";
import { LiveState } from "../model/live-state.js";
import { mergeLive } from "../model/merged-state.js";
import type { Lifetime } from "../model/middleware.js";
import type {
  Interceptor,
  Memories,
  Parking,
  Steering,
  StepView,
  WaitHandler,
} from "../model/port.js";
import type { CallRequest, Runtime } from "../model/runtime.js";
import { Scope } from "../model/scope.js";
import { Steers } from "../model/steers.js";
import type { Step } from "../model/step.js";
import { aboutCall } from "../model/step-key.js";
import { Survivors } from "../model/survivors.js";
import { queueReview } from "../policy/compensate.js";
import { callIn, captureContext } from "../rx/async-context.js";
import { Trampoline } from "../rx/trampoline.js";
import { AskInPlace } from "./ask-in-place.js";
import { Compactor } from "./compactor.js";
import { LocalMemories } from "./local-memories.js";
import { pipeline$ } from "./pipeline.js";
import type { RunRequest } from "./request.js";
import { halt } from "./roll-back.js";
import { stepsInFlight } from "./steps-in-flight.js";
import { Subgraphs } from "./subgraphs.js";

const DEFAULT_MAX_TURNS = 100_000;
/** Stored runs depend on this: their steps must keep their `ctx.id`. */
const STEP_NAMESPACE = "6f1d3c0e-52b7-4a8e-9c41-7be0a5d2f839";
const NO_METADATA = Object.freeze({});
const NO_INTERCEPTORS: readonly Interceptor[] = [];

/** Node builds a UUID as a rope of ten times its size. `toLowerCase` makes one flat string of it. */
const newUuid = (): string => uuid().toLowerCase();

const withoutBounds = ({ concurrency }: Limits): Limits => ({ concurrency });
const ownLimits = ({ settings }: Plan): Limits => settings;

/** What one run's graphs, the top one and its subgraphs, share. */
export class Run implements Runtime {
  readonly trampoline = new Trampoline();
  readonly root: Scope;
  readonly subgraphs: Subgraphs;
  readonly author: Author;
  readonly interceptors: readonly Interceptor[];
  readonly keepsDeltas: boolean;
  readonly activity: Activity | undefined;
  readonly liveState: LiveState | undefined;
  readonly onCall: Runtime["onCall"];
  readonly listener: ((event: GraphEvent) => void) | undefined;
  /** Completes when the `notices` option has. */
  readonly noticesEnded$: AsyncSubject<true> | undefined;
  readonly lastTimed = { call: undefined, at: 0 };
  report: ((step: StepView, news: StepNews) => void) | undefined;
  readonly steering: Steering | undefined;
  steers: Steers | undefined;
  ledger: Ledger | undefined;
  readonly parking: Parking | undefined;
  /** Set when the run starts. */
  execution!: Pick<Runtime, "abandon">;
  hasMissedContext = false;
  /** Whether it is stopped only to go on later. */
  isPausing = false;
  private readonly since: number | undefined;
  private ownLifetime: Lifetime | undefined;
  private id: string | undefined;
  private idSeed: string | undefined;
  private ownInbox: Inbox | undefined;
  private ownMemories: Memories | undefined;
  private ownSurvivors: Survivors | undefined;
  private inPlace: WaitHandler | undefined;
  private readonly compactor: Compactor;

  constructor(readonly request: RunRequest) {
    const { plan, settings, onState, onIdle, isUnbounded } = request;
    this.listener = request.listener && inCallersContext(request.listener);
    this.report = this.listener && ((step, news) => this.reportStep(step, news));
    this.id = settings.runId;
    this.author = { node: null, newId: settings.newId ?? newUuid };
    this.interceptors = request.interceptors ?? NO_INTERCEPTORS;
    this.keepsDeltas = this.interceptors.some((interceptor) => interceptor.step);
    this.activity = onIdle && new Activity(this.trampoline, onIdle);
    this.liveState = onState && new LiveState(plan.shape, inCallersContext(onState));
    this.parking = request.waitHandler?.parking;
    this.steering = request.steering;
    this.steers = request.steering && new Steers();
    this.onCall = request.onCall && inCallersContext(request.onCall);
    this.noticesEnded$ = settings.notices && new AsyncSubject();

    const limits = {
      maxTurns: settings.maxTurns ?? plan.settings.maxTurns ?? DEFAULT_MAX_TURNS,
      timeout: settings.timeout ?? plan.settings.timeout,
      concurrency: settings.concurrency ?? plan.settings.concurrency,
    };
    const use = settings.use && [...settings.use];
    this.root = new Scope(this, plan, isUnbounded ? withoutBounds(limits) : limits, undefined, use);
    this.compactor = new Compactor(this.root, request.finalState !== undefined);
    this.since = this.root.middleware.length > 0 ? Date.now() : undefined;
    const limitsOf = isUnbounded ? ({ settings }: Plan) => withoutBounds(settings) : ownLimits;
    this.subgraphs = new Subgraphs(this.trampoline, pipeline$, limitsOf);
  }

  get runId(): string {
    return (this.id ??= uuid());
  }

  get held$(): Observable<boolean> | undefined {
    return this.request.held$;
  }

  get threadId(): string | undefined {
    return this.request.threadId;
  }

  get metadata(): Readonly<Record<string, string>> {
    return this.request.metadata ?? NO_METADATA;
  }

  get requests(): RunRequest["requests"] {
    return this.request.requests;
  }

  get questionSuffix(): string {
    return this.request.questionSuffix ?? "";
  }

  get context(): unknown {
    const { context } = this.request.settings;
    if (context === undefined) this.hasMissedContext = true;
    return context;
  }

  get inbox(): Inbox {
    return (this.ownInbox ??= new Inbox());
  }

  get memories(): Memories {
    return (this.ownMemories ??= this.request.memories ?? LocalMemories.ofTheProcess());
  }

  get survivors(): Survivors {
    return (this.ownSurvivors ??= new Survivors(this.parking!));
  }

  get waitHandler(): WaitHandler {
    const { waitHandler, aroundWaits = identity, settings } = this.request;
    if (waitHandler) return waitHandler;
    this.inPlace ??= aroundWaits(
      new AskInPlace(this.root, settings.onInterrupt, this.noticesEnded$ ?? of(true)),
    );
    return this.inPlace;
  }

  stamp(path = this.root.path): Pick<GraphEvent, "runId" | "time" | "path"> {
    return { runId: this.runId, time: asyncScheduler.now(), path };
  }

  uniqueId(step: StepView): string {
    const { idSeed = this.author.newId, idSource, settings } = this.request;
    if (idSource) return uuidOfName(JSON.stringify([idSource, step.id]), STEP_NAMESPACE);
    this.idSeed ??= idSeed();
    return uuidOfName(JSON.stringify([settings.runId, this.idSeed, step.id]), STEP_NAMESPACE);
  }

  seeds(): Values | undefined {
    return this.request.seeds?.(this.author);
  }

  call$(step: StepView, request: CallRequest): Observable<Values> {
    return this.subgraphs.call$(step as Step, request);
  }

  get process(): object | undefined {
    return this.request.process;
  }

  lifetime(): Lifetime {
    const { plan, notes } = this.request;
    return (this.ownLifetime ??= { plan, notes, since: this.since, ended$: new AsyncSubject() });
  }

  endLifetime(status: EndStatus, error?: GraphError): void {
    this.ownSurvivors?.end();
    this.ownLifetime?.ended$.next({ status, error });
    this.ownLifetime?.ended$.complete();
  }

  announceStart(state: Values): void {
    this.listener?.({ type: "run-start", ...this.stamp(), state });
    this.liveState?.correct(state);
  }

  join(writes: readonly Write[], id?: string): void {
    this.steers ??= new Steers();
    this.steers.add(writes);
    if (this.trampoline.isClosed) return;
    if (this.listener) {
      const { byName } = this.root.plan.shape;
      const delta = deltaOf(writes, (name) => byName.get(name)?.rules.kind);
      this.listener({ type: "steer", ...this.stamp(), delta, ...(id !== undefined && { id }) });
    }
    this.liveState?.addOwn(writes);
  }

  mergedState(): Values {
    const merged = mergeLive(this.root) ?? this.beforeStart();
    try {
      return withoutLocals(this.steers?.caughtUp(merged) ?? merged).state;
    } catch {
      // A reducer that refuses an input here must not hide the error that is being reported.
      return withoutLocals(merged).state;
    }
  }

  openLedger(): Ledger {
    return (this.ledger ??= new Ledger(this, queueReview));
  }

  announceRollback({ path, parent }: Scope, error: GraphError): void {
    const within = parent && { within: parent.id };
    this.listener?.({ type: "rollback", ...this.stamp(path), error, ...within });
  }

  fail(error: GraphError, at?: string): void {
    const { ledger, root } = this;
    if (!ledger) return root.fail(error);
    const stuck = at ? stepsInFlight(root).find(({ id }) => id === at) : undefined;
    for (let step = stuck; step; step = step.parent) {
      if (step.compensates || ledger.summoned.has(step)) return this.abandon(error);
      const debt = ledger.debtOf(step);
      if (debt) debt.failure = { error };
    }
    halt(root, error);
    if (stuck) queueReview(ledger, stuck);
  }

  abandon(error: GraphError): void {
    this.execution.abandon(error);
  }

  compactIfDue(): void {
    this.compactor.compactIfDue();
  }

  private reportStep(step: StepView, news: StepNews): void {
    const { node, id: stepId, attempt, path, calls, compensates } = step;
    const event = Object.assign(news, this.stamp(path), { node: node.name, stepId, attempt });
    if (calls.length > 0) Object.assign(event, aboutCall(calls));
    if (compensates) Object.assign(event, { compensates });
    this.listener!(withJsonError(event));
  }

  /** A run that ends before its first step still has the state that it was to continue from. */
  private beforeStart(): Snapshot {
    const { shape } = this.root.plan;
    const frame = { shape, start: shape.start };
    try {
      return firstSnapshot(frame, this.seeds());
    } catch {
      // A state that is refused must not hide the error that is being reported.
      return firstSnapshot(frame);
    }
  }
}

function inCallersContext<T>(callback: (value: T) => void): (value: T) => void {
  const context = captureContext();
  return (value) => callIn(context, callback, value);
}
