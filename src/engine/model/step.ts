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
import { keyText, type StepKey } from "./step-key.js";
import { StepMemory } from "./step-memory.js";
import type { Stream } from "./stream.js";
import type { Wait } from "./wait.js";

type Park = (waits: readonly Wait[], rival: string | undefined) => void;

const NONE: readonly never[] = [];

/**
 * One run of a node on one branch: where it stands, and how far it has come. What it decides is not
 * here, but in the `Outcome` that its stream gives.
 */
export class Step implements ScopedStep {
  readonly run: Runtime;
  arrival: Snapshot;
  readonly key: StepKey;
  private now: StepStatus = "working";
  private newest: Snapshot;
  /** Most steps need none of this. */
  private extras: Extras | undefined = undefined;

  constructor(
    readonly scope: Scope,
    readonly node: PlanNode,
    /** It moves on when the step ends. What must outlast that is kept here: `arrival`, `key`. */
    readonly branch: Branch,
  ) {
    this.run = scope.run;
    this.key = node.settings.compensate ? this.run.openLedger().keyFor(branch.key) : branch.key;
    this.newest = this.arrival = branch.snapshot;
    branch.step = this;
    this.run.activity?.track(this);
  }

  get id(): string {
    return (this.more.id ??= keyText(this.key));
  }

  get uniqueId(): string {
    return (this.more.uniqueId ??= this.run.uniqueId(this));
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
    return this.now;
  }

  get latest(): Snapshot {
    return this.newest;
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
    const isWaiting = this.now === "blocked" || this.now === "nested";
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
      return (this.more.view ??= sealNewParts(requireFields(input(this.arrival.state))));
    } catch (error) {
      throw toNodeError(error, "The input option of", this);
    }
  }

  /** It is kept by the outermost step whose retry would repeat this one. */
  get memory(): StepMemory {
    return (this.more.memory ??= this.recall());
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
    return (this.more.notebook ??= new Notebook());
  }

  /** Its work was done elsewhere, and has remembered this. */
  inherit(remembered: readonly Remembered[] | undefined): this {
    if (remembered?.length) this.openNotebook().finish("node", [...remembered]);
    return this;
  }

  /** The node has read this from its `ctx`, and so may have made a message's id of it. */
  noteRead(name: keyof Extras["idsRead"]): void {
    this.more.idsRead[name] = true;
  }

  hasRead(name: keyof Extras["idsRead"]): boolean {
    return this.extras?.idsRead[name] === true;
  }

  /** Takes up where an earlier process left off. What this process remembers is newer. */
  resume(past: Past): void {
    const { attempt = 1, recovery, waits, effects } = past;
    Object.assign(this.more, { attempt, recovery });
    this.inherit(past.remembered);
    if (waits || effects) this.more.memory = this.recall(past);
  }

  become(status: StepStatus): void {
    if (this.now === "ended") return;
    const { activity, ledger } = this.run;
    this.now = status;
    activity?.track(this);
    ledger?.noteStatus(this);
  }

  /** A step that has been stopped is to run once more. */
  revive(): void {
    this.now = "working";
    this.run.activity?.track(this);
  }

  /** The attempt has come this far. */
  reach(snapshot: Snapshot): void {
    this.newest = snapshot;
    if (this.extras) this.extras.child = undefined;
  }

  /** Changes what a step that has not started will start from. */
  amend(change: (snapshot: Snapshot) => Snapshot): void {
    const { arrival, newest } = this;
    this.arrival = this.branch.snapshot;
    this.newest = newest === arrival ? this.arrival : change(newest);
    if (this.extras) this.extras.view = undefined;
  }

  enter(child: Scope): void {
    this.more.child = child;
    this.more.blockedOn = undefined;
  }

  /** Gives the function to call when the pass has ended. */
  enterCall(scope: Scope): () => void {
    const called = (this.more.called ??= new Set()).add(scope);
    return () => called.delete(scope);
  }

  asEmitter(stream: Stream): this {
    this.more.stream = stream;
    return this;
  }

  asEmission(emission: Emission): this {
    this.more.emission = emission;
    return this;
  }

  asCompensation(undone: string): this {
    this.more.compensates = undone;
    return this;
  }

  take(permit: Permit): void {
    this.more.permit = permit;
  }

  forgetFailedEffects(): void {
    this.extras?.memory?.forgetFailures();
  }

  nextAttempt(): void {
    this.more.attempt++;
  }

  recoverFrom(error: unknown): void {
    this.more.recovery = { error };
  }

  /** `park` is what the step does when it can only wait. */
  onPark(park: Park): void {
    this.more.park = park;
  }

  /** The node can do nothing until one of these waits ends, or if `isCalling` a graph that it calls. */
  block(waits: readonly Wait[], isCalling = false, mayBeAtWork = false): void {
    this.more.mayBeAtWork = mayBeAtWork;
    this.more.blockedOn = waits;
    this.become(isCalling ? "nested" : "blocked");
  }

  /** Whether it is blocked only on waits that may be in a race with plain work, or have lost one. */
  get mayBeAtWork(): boolean {
    return this.extras?.mayBeAtWork === true;
  }

  /** Lets go of the attempt of a blocked step, which starts over when one of its waits can end. */
  park(rival?: string): void {
    this.more.isParking = true;
    this.more.park!(this.waits, rival);
    this.more.isParking = false;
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
    this.more.view = undefined;
    if (!isShown) return;
    const { called } = this.scope;
    liveState.correct(called ? mergeLive(called)!.state : this.run.mergedState());
  }

  private get more(): Extras {
    return (this.extras ??= new Extras());
  }

  private recall(past?: Past): StepMemory {
    let retryOwner: Step | undefined;
    for (let outer = this.parent; outer; outer = outer.parent) {
      if (outer.node.settings.retry) retryOwner = outer;
    }
    if (!retryOwner) return new StepMemory(past);
    const memories = (retryOwner.more.innerMemories ??= new Map<string, StepMemory>());
    if (!memories.has(this.id)) memories.set(this.id, new StepMemory(past));
    // An earlier step of this id was in another attempt of the node around it.
    else memories.get(this.id)!.forgetFailures();
    return memories.get(this.id)!;
  }
}

class Extras {
  id: string | undefined = undefined;
  uniqueId: string | undefined = undefined;
  readonly idsRead = { runId: false, stepId: false };
  attempt = 1;
  recovery: Past["recovery"] = undefined;
  view: Values | undefined = undefined;
  child: Scope | undefined = undefined;
  stream: Stream | undefined = undefined;
  emission: Emission | undefined = undefined;
  compensates: string | undefined = undefined;
  called: Set<Scope> | undefined = undefined;
  permit: Permit | undefined = undefined;
  blockedOn: readonly Wait[] | undefined = undefined;
  park: Park | undefined = undefined;
  isParking = false;
  mayBeAtWork = false;
  memory: StepMemory | undefined = undefined;
  notebook: Notebook | undefined = undefined;
  innerMemories: Map<string, StepMemory> | undefined = undefined;
}
