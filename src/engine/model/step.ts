import type { Plan, PlanNode } from "../../plan/plan.js";
import type { Values } from "../../shared/plain.js";
import { sealNewParts } from "../../state/seal.js";
import type { Snapshot } from "../../state/snapshot.js";
import { requireFields } from "../../state/write.js";
import type { Permit } from "../rx/semaphore.js";
import type { Branch } from "./branch.js";
import { toNodeError } from "./failures.js";
import { hasWritten, mergeLive } from "./merged-state.js";
import type { Emission, Past, StepStatus } from "./port.js";
import { Notebook, type Remembered } from "./remembered.js";
import type { Runtime } from "./runtime.js";
import type { Scope, ScopedStep } from "./scope.js";
import { StepExtras, type Park } from "./step-extras.js";
import { keyText, type StepKey } from "./step-key.js";
import { StepLog } from "./step-log.js";
import type { Stream } from "./stream.js";
import type { Wait } from "./wait.js";

const NONE: readonly never[] = [];

/**
 * One run of a node on one branch: where it stands, and how far it has come. What it decides is not
 * here, but in the `Outcome` that its stream gives.
 */
export class Step implements ScopedStep {
  readonly run: Runtime;
  arrival: Snapshot;
  readonly key: StepKey;
  private currentStatus: StepStatus = "working";
  private latestSnapshot: Snapshot;
  private extras: StepExtras | undefined = undefined;

  constructor(
    readonly scope: Scope,
    readonly node: PlanNode,
    /** The branch moves on when the step ends, so the step keeps its own `arrival` and `key`. */
    readonly branch: Branch,
  ) {
    this.run = scope.run;
    this.key = node.settings.compensate ? this.run.openLedger().keyFor(branch.key) : branch.key;
    this.arrival = branch.snapshot;
    this.latestSnapshot = branch.snapshot;
    branch.step = this;
    this.run.activity?.track(this);
  }

  get id(): string {
    return (this.ownExtras.id ??= keyText(this.key));
  }

  get uniqueId(): string {
    return (this.ownExtras.uniqueId ??= this.run.uniqueId(this));
  }

  get plan(): Plan {
    return this.scope.plan;
  }

  get path(): readonly string[] {
    return this.scope.path;
  }

  get calls(): readonly string[] {
    return this.scope.calls;
  }

  get parent(): Step | undefined {
    return this.scope.parent as Step | undefined;
  }

  get status(): StepStatus {
    return this.currentStatus;
  }

  get latest(): Snapshot {
    return this.latestSnapshot;
  }

  get attempt(): number {
    return this.extras?.attempt ?? 1;
  }

  /** Present once `onError` has taken the node's place. */
  get recovery(): Past["recovery"] {
    return this.extras?.recovery;
  }

  get child(): Scope | undefined {
    return this.extras?.child;
  }

  get stream(): Stream | undefined {
    return this.extras?.stream;
  }

  get emission(): Emission | undefined {
    return this.extras?.emission;
  }

  get compensates(): string | undefined {
    return this.extras?.compensates;
  }

  get called(): Iterable<Scope> {
    return this.extras?.called ?? NONE;
  }

  get waits(): readonly Wait[] {
    const isWaiting = this.currentStatus === "blocked" || this.currentStatus === "nested";
    return (isWaiting && this.extras?.blockedOn) || NONE;
  }

  get permit(): Permit | undefined {
    return this.extras?.permit;
  }

  /** The state that the node sees: its branch's, through its `input` option. */
  get view(): Values {
    const { input } = this.node.settings;
    if (!input) return this.arrival.state;
    try {
      return (this.ownExtras.view ??= sealNewParts(requireFields(input(this.arrival.state))));
    } catch (error) {
      throw toNodeError(error, "The input option of", this);
    }
  }

  /** It is kept by the outermost step whose retry would repeat this one. */
  get log(): StepLog {
    return (this.ownExtras.log ??= this.openLog());
  }

  /** Absent until its node or middleware has remembered something. */
  get notebook(): Notebook | undefined {
    return this.extras?.notebook;
  }

  get remembered(): readonly Remembered[] | undefined {
    const counted = this.extras?.notebook?.counted;
    return counted?.length ? counted : undefined;
  }

  openNotebook(): Notebook {
    return (this.ownExtras.notebook ??= new Notebook());
  }

  /** Its work was done elsewhere, and has remembered this. */
  inherit(remembered: readonly Remembered[] | undefined): this {
    if (remembered?.length) this.openNotebook().finish("node", [...remembered]);
    return this;
  }

  /** The node has read this from its `ctx`, and so may have made a message's id of it. */
  noteRead(name: keyof StepExtras["idsRead"]): void {
    this.ownExtras.idsRead[name] = true;
  }

  hasRead(name: keyof StepExtras["idsRead"]): boolean {
    return this.extras?.idsRead[name] === true;
  }

  /** Takes up where an earlier process left off. What this process remembers is newer. */
  resume(past: Past): void {
    const { attempt = 1, recovery, waits, effects } = past;
    this.ownExtras.attempt = attempt;
    this.ownExtras.recovery = recovery;
    this.inherit(past.remembered);
    if (waits || effects) this.ownExtras.log = this.openLog(past);
  }

  become(status: StepStatus): void {
    if (this.currentStatus === "ended") return;
    const { activity, ledger } = this.run;
    this.currentStatus = status;
    activity?.track(this);
    ledger?.noteStatus(this);
  }

  /** A step that has been stopped is to run once more. */
  revive(): void {
    this.currentStatus = "working";
    this.run.activity?.track(this);
  }

  /** The attempt has come this far. */
  reach(snapshot: Snapshot): void {
    this.latestSnapshot = snapshot;
    if (this.extras) this.extras.child = undefined;
  }

  /** Changes what a step that has not started will start from. */
  amend(change: (snapshot: Snapshot) => Snapshot): void {
    const { arrival, latest } = this;
    this.arrival = this.branch.snapshot;
    this.latestSnapshot = latest === arrival ? this.arrival : change(latest);
    if (this.extras) this.extras.view = undefined;
  }

  enter(child: Scope): void {
    this.ownExtras.child = child;
    this.ownExtras.blockedOn = undefined;
  }

  /** Gives the function to call when the pass has ended. */
  enterCall(scope: Scope): () => void {
    const called = (this.ownExtras.called ??= new Set());
    called.add(scope);
    return () => called.delete(scope);
  }

  asEmitter(stream: Stream): this {
    this.ownExtras.stream = stream;
    return this;
  }

  asEmission(emission: Emission): this {
    this.ownExtras.emission = emission;
    return this;
  }

  asCompensation(undone: string): this {
    this.ownExtras.compensates = undone;
    return this;
  }

  take(permit: Permit): void {
    this.ownExtras.permit = permit;
  }

  forgetFailedEffects(): void {
    this.extras?.log?.forgetFailures();
  }

  nextAttempt(): void {
    this.ownExtras.attempt++;
  }

  recoverFrom(error: unknown): void {
    this.ownExtras.recovery = { error };
  }

  /** `park` is what the step does when it can only wait. */
  onPark(park: Park): void {
    this.ownExtras.park = park;
  }

  /** The node can do nothing until one of these waits ends, or if `isCalling` a graph that it calls. */
  block(waits: readonly Wait[], isCalling = false, mayBeAtWork = false): void {
    this.ownExtras.mayBeAtWork = mayBeAtWork;
    this.ownExtras.blockedOn = waits;
    this.become(isCalling ? "nested" : "blocked");
  }

  /** Whether it is blocked only on waits that may be in a race with plain work, or have lost one. */
  get mayBeAtWork(): boolean {
    return this.extras?.mayBeAtWork === true;
  }

  /** Lets go of the attempt of a blocked step, which starts over when one of its waits can end. */
  park(rival?: string): void {
    this.ownExtras.isParking = true;
    this.ownExtras.park!(this.waits, rival);
    this.ownExtras.isParking = false;
  }

  /** True while `park` lets go of the attempt. */
  get isParking(): boolean {
    return this.extras?.isParking === true;
  }

  /** Takes back everything that the attempt wrote. */
  takeBack(): void {
    const { liveState } = this.scope;
    const isShown = liveState !== undefined && hasWritten(this);
    this.reach(this.arrival);
    this.ownExtras.view = undefined;
    if (!isShown) return;
    const { called } = this.scope;
    liveState.correct(called ? mergeLive(called)!.state : this.run.mergedState());
  }

  /** Makes them if the step has none yet. To read a field, use `extras`. */
  private get ownExtras(): StepExtras {
    return (this.extras ??= new StepExtras());
  }

  private openLog(past?: Past): StepLog {
    let retryOwner: Step | undefined;
    for (let outer = this.parent; outer; outer = outer.parent) {
      if (outer.node.settings.retry) retryOwner = outer;
    }
    if (!retryOwner) return new StepLog(past);
    const logs = (retryOwner.ownExtras.innerLogs ??= new Map<string, StepLog>());
    const earlier = logs.get(this.id);
    // An earlier step of this id was in another attempt of the node around it.
    earlier?.forgetFailures();
    const log = earlier ?? new StepLog(past);
    logs.set(this.id, log);
    return log;
  }
}
