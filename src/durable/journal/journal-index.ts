import { hasFailed, type Interrupt } from "../../engine/index.js";
import { START } from "../../plan/names.js";
import {
  defined,
  isHandover,
  type AnswersEntry,
  type EndEntry,
  type Entry,
  type FailedOnceEntry,
  type ForkEntry,
  type HaltEntry,
  type InterruptEntry,
  type RecallEntry,
  type RefusalEntry,
  type RunEntry,
  type SettleEntry,
  type StepEntry,
  type UpdateEntry,
} from "../format/entries.js";
import { applyPatch } from "../format/patch.js";
import { CalledGraphs } from "./called-graphs.js";
import { LeftChildren } from "./left-children.js";
import { StepRecord, isBreakpoint, type OpenWait, type OpenedEntry } from "./step-record.js";

/** What a run waits for. `waits` is absent unless it has some. */
export interface OpenWaits {
  readonly interrupts: readonly Interrupt[];
  readonly waits?: readonly OpenWait[];
}

/**
 * What a journal says without the graph: its waits, answers, kept effects and endings. It forgets a
 * step once nothing can make that run again.
 */
export class JournalIndex {
  readonly notes = new Map<string, string>();
  readonly calls = new CalledGraphs();
  readonly leftChildren = new LeftChildren();
  header!: RunEntry;
  readonly ends: EndEntry[] = [];
  readonly answers = new Map<string, { readonly value: unknown; readonly at: number }>();
  /** The positions of the inbox's messages that have been used up. */
  readonly usedMessages = new Set<number>();
  /** The ids of the turns whose inputs it has taken. */
  readonly joined = new Set<string>();
  /** The steps within subgraphs and calls that have added to memories. A retry must not add that again. */
  readonly haveRemembered = new Set<string>();
  /** The ids of the runs that it has spawned, each with how often it had failed or been cancelled by then. */
  readonly children = new Map<string, number>();
  /** The step at `START`, once it has been recorded. */
  opening: StepEntry | ForkEntry | undefined;
  /** The length of the thread's log when the run began. */
  threadLength: number | undefined;
  /** The ids of the waits that were open at the last pause, in logical order. */
  pausedOn: readonly string[] = [];
  /** The last update, if an answer that came with it was refused. */
  unansweredUpdate: UpdateEntry | undefined;
  /** The last `claim`, `release` or `end`. */
  lastHandover: Entry | undefined;
  /** Whether a step with `compensate` has begun. */
  hasDebts = false;
  /** When the run was stopped to be undone, if it was. */
  haltedAt: number | undefined;
  private readonly steps = new Map<string, StepRecord>();
  /** The outermost graph's steps that are within their subgraph. */
  private readonly subgraphsUnderWay = new Set<string>();
  /** Committed steps that the retry of a subgraph around them would run again. */
  private repeatable: string[] = [];
  /** How often the run has ended other than by a pause. */
  private stops = 0;
  private lastUpdate: UpdateEntry | undefined;

  get hasBegun(): boolean {
    return this.opening !== undefined;
  }

  /** Whether its thread has kept a failed or cancelled run's state. */
  get isKept(): boolean {
    return this.ends.at(-1)?.kept === true;
  }

  /** Whether a failed or cancelled run can never be resumed. */
  get isFinal(): boolean {
    return this.isKept || this.ends.at(-1)?.compensated === true;
  }

  /** Whether the run, or a pass in it, was being undone when it last stopped, and has more to undo. */
  get isLeftUndone(): boolean {
    const failed = this.ends.at(-1)?.failedSteps ?? [];
    return (
      !this.isFinal && (this.haltedAt !== undefined || failed.some((step) => step.compensates))
    );
  }

  add(entry: Entry): void {
    if (isHandover(entry)) this.lastHandover = entry;
    this.calls.add(entry);
    this.leftChildren.add(entry);
    if ("message" in entry) this.usedMessages.add(entry.message!);
    if (entry.type === "run") this.header = entry;
    else if (entry.type === "step" || entry.type === "fork") this.commit(entry);
    else if (entry.type === "end") this.end(entry);
    else if (entry.type === "answers") this.answer(entry);
    else if (entry.type === "update") this.update(entry);
    else if (entry.type === "interrupt" || entry.type === "wait") this.open(entry);
    else if (entry.type === "discard") this.steps.get(entry.step)?.discard();
    else if (entry.type === "steer") this.joined.add(entry.id);
    else if (entry.type === "note") this.notes.set(entry.name, entry.text);
    else if (entry.type === "intent") this.recordFor(entry.step).intend(entry);
    else if (entry.type === "once" && "error" in entry) this.keepFailure(entry);
    else if (entry.type === "once") this.recordFor(entry.step).keep(entry.key, entry);
    else if (entry.type === "recall") this.keepRecall(entry);
    else if (entry.type === "unpark") this.recordFor(entry.step).isParked = false;
    else if (entry.type === "call") this.recordFor(entry.step).endCall(entry);
    else if (entry.type === "park") this.recordFor(entry.step).park(entry);
    else if (entry.type === "settle") this.settle(entry);
    else if (entry.type === "refusal") this.refuse(entry);
    else if (entry.type === "debt") this.hasDebts = true;
    else if (entry.type === "halt") this.halt(entry);
    else if (entry.type === "drop") this.steps.get(entry.step)?.withdraw();
  }

  /** Whether the run has failed or been cancelled since it spawned this child. */
  hasStoppedSince(child: string): boolean {
    return this.stops > (this.children.get(child) ?? Infinity);
  }

  recordOf(stepId: string): StepRecord | undefined {
    return this.steps.get(stepId);
  }

  /** For a step that this process has committed: the engine remembers what a retry would need. */
  forget(stepId: string): void {
    if (this.repeatable.at(-1) === stepId) this.steps.delete(this.repeatable.pop()!);
  }

  /** A wait of a step that may yet run. */
  waitOf(id: string): OpenedEntry | undefined {
    return this.ownerOf(id)?.waits.get(id);
  }

  isOpen(id: string): boolean {
    return this.ownerOf(id)?.open.has(id) ?? false;
  }

  /** Whether a question has an answer that its node has not been given. */
  isUnsettled(id: string): boolean {
    return this.answers.has(id) && this.ownerOf(id)?.settled.has(id) === false;
  }

  openIds(): string[] {
    return [...this.steps.values()].flatMap(({ open }) => [...open]);
  }

  openQuestions(): InterruptEntry[] {
    return this.openIds()
      .map((id) => this.waitOf(id)!)
      .filter((wait) => wait.type === "interrupt");
  }

  /** The ids of the questions that have an answer, and whose step has not been committed with it. */
  uncommittedAnswers(): string[] {
    return [...this.answers.keys()].filter((id) => {
      const question = this.waitOf(id);
      return question && !isBreakpoint(question) && !this.ownerOf(id)!.isCommitted;
    });
  }

  describe(ids: readonly string[]): OpenWaits {
    const interrupts: Interrupt[] = [];
    const waits: OpenWait[] = [];
    for (const id of ids) {
      const wait = this.waitOf(id);
      if (wait?.type === "interrupt") interrupts.push(this.ownerOf(id)!.interruptOf(wait));
      else if (wait)
        waits.push(
          defined({ node: wait.node, name: wait.name, child: wait.child, until: wait.until }),
        );
    }
    return { interrupts, ...(waits.length > 0 && { waits }) };
  }

  private ownerOf(id: string): StepRecord | undefined {
    return this.steps.get(id.split("-", 1)[0]!);
  }

  private recordFor(stepId: string): StepRecord {
    if (!this.steps.has(stepId)) this.steps.set(stepId, new StepRecord());
    return this.steps.get(stepId)!;
  }

  private open(entry: OpenedEntry): void {
    const record = this.recordFor(entry.step);
    const parks = entry.type === "interrupt" && entry.parks === true;
    if (parks && !record.isParked) record.open.clear();
    record.isParked = parks || isBreakpoint(entry);
    record.hasStarted ||= !isBreakpoint(entry);
    // The retry of a subgraph runs steps that were committed in the attempt before.
    record.isCommitted = false;
    record.put(entry);
    if ("child" in entry && !this.children.has(entry.child!))
      this.children.set(entry.child!, this.stops);
    for (const outer of entry.within ?? []) this.recordFor(outer).inner.add(record);
  }

  private keepFailure(entry: FailedOnceEntry): void {
    const record = this.recordFor(entry.step);
    record.keepFailure(entry);
    for (const outer of entry.within ?? []) this.recordFor(outer).failedWithin.add(record);
  }

  private keepRecall(entry: RecallEntry): void {
    const record = this.recordFor(entry.step);
    record.recalls.add(entry);
    for (const outer of entry.within ?? []) this.recordFor(outer).failedWithin.add(record);
  }

  private update(entry: UpdateEntry): void {
    this.lastUpdate = entry;
    this.unansweredUpdate = undefined;
  }

  private answer({ answers, at }: AnswersEntry): void {
    for (const [id, value] of answers) {
      const record = this.ownerOf(id)!;
      this.answers.set(id, { value, at });
      record.open.delete(id);
      record.settled.delete(id);
      record.refusals.delete(id);
      record.isParked = false;
    }
  }

  private settle(entry: SettleEntry): void {
    const { step, id, byTime = false } = entry;
    const { value } = this.answers.get(id) ?? entry;
    const record = this.recordFor(step);
    const wait = record.waits.get(id);
    record.settled.set(id, { byTime, value });
    if (wait && "child" in wait && hasFailed({ byTime, value })) {
      record.failChild(id);
      for (const outer of wait.within ?? []) this.recordFor(outer).failedWithin.add(record);
    }
    record.open.delete(id);
    record.isParked = false;
  }

  private refuse({ step, id, reason }: RefusalEntry): void {
    const record = this.recordFor(step);
    this.answers.delete(id);
    record.settled.delete(id);
    record.refusals.set(id, reason);
    record.open.add(id);
    if (this.lastUpdate?.answered?.includes(id)) this.unansweredUpdate = this.lastUpdate;
  }

  private halt(entry: HaltEntry): void {
    const { step, at, withdrawn = [] } = entry;
    const record = step === undefined ? undefined : this.steps.get(step);
    if (step === undefined) this.haltedAt = at;
    if (record) record.halts = [...record.halts, entry];
    for (const id of withdrawn) this.ownerOf(id)?.open.delete(id);
  }

  private commit(entry: StepEntry | ForkEntry): void {
    const { step, node, path, parent } = entry;
    if (node === START && !path) {
      this.opening = entry;
      this.threadLength = entry.thread;
    }
    if (parent) this.recordFor(parent).hasStarted = true;
    if (entry.type === "fork") this.recordFor(step).hasStarted = true;
    if (entry.type === "step" && entry.remembered && path) this.haveRemembered.add(step);
    if (parent && path!.length === 1) this.subgraphsUnderWay.add(parent);
    const record = this.steps.get(step);
    record?.withdraw();
    if (!record || entry.type === "fork") return;
    record.forgetFailures();
    record.isCommitted = true;
    this.repeatable.push(step);
    this.subgraphsUnderWay.delete(step);
    if (path) return;
    this.forget(step);
    if (this.subgraphsUnderWay.size > 0) return;
    for (const finished of this.repeatable.splice(0)) this.steps.delete(finished);
  }

  private end(entry: EndEntry): void {
    this.ends.push(entry);
    if (entry.status !== "paused") this.stops++;
    this.threadLength ??= entry.thread;
    for (const { step } of entry.failedSteps ?? []) {
      this.steps.get(step)?.forgetChanges();
      this.steps.get(step)?.forgetFailures();
    }
    if (entry.status === "failed") {
      for (const record of this.steps.values()) record.forgetLatestFailures();
    }
    if (entry.kept || entry.compensated) this.steps.clear();
    if (entry.status !== "paused") return;
    for (const record of this.steps.values()) record.outliveFailures();
    this.pausedOn = applyPatch(this.pausedOn, entry.open) as string[];
  }
}
