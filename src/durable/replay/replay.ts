import { Observable, type Subscriber } from "rxjs";
import {
  emitAndComplete,
  type Interceptor,
  type Outcome,
  type Position,
  type RunHandle,
  type StepView,
} from "../../engine/index.js";
import { isSubgraph, type Plan } from "../../plan/plan.js";
import { GraphError } from "../../shared/graph-error.js";
import { messageOf, quote } from "../../shared/wording.js";
import type { FieldChange } from "../../state/reshape.js";
import { mismatch } from "../errors.js";
import {
  isUndoEntry,
  type AnswersEntry,
  type CatchUpEntry,
  type DiscardEntry,
  type EmitEntry,
  type EndEntry,
  type Entry,
  type ForkEntry,
  type MergeEntry,
  type StepEntry,
  type StoredWrite,
  type UndoEntry,
  type UpdateEntry,
} from "../format/entries.js";
import { reviveError } from "../format/stored-error.js";
import type { OpenedEntry } from "../journal/step-record.js";
import { HeldCalls } from "./held-calls.js";
import { noteWait, redoIfUnrouted, start, type HeldStep, type Replayed } from "./held-step.js";
import { callerOf } from "./record-step.js";
import { checkEach, fitting, restoreExits, restoreWork } from "./restore-step.js";

export type { Replayed };

interface HeldMerge {
  readonly join: Position;
  readonly next: () => Observable<readonly FieldChange[]>;
  readonly subscriber: Subscriber<readonly FieldChange[]>;
}

/** Supplies a journal's outcomes in order, and then lets what it leaves unfinished run. */
export class Replay implements Interceptor {
  readonly calls: HeldCalls;
  private readonly steps = new Map<string, HeldStep>();
  private readonly merges = new Map<string, HeldMerge>();
  /** The held steps of each pass that is not live yet, by the step that it is within. */
  private readonly passes = new Map<StepView | undefined, Set<HeldStep>>();
  /** The number of calls around its graph. */
  private readonly depth: number;

  constructor(
    private readonly plan: Plan,
    private readonly run: () => RunHandle,
    /** The step that has called the graph, unless that is the run's own. */
    private readonly caller?: StepView,
    private readonly callId?: string,
  ) {
    this.calls = new HeldCalls(this.steps, run);
    this.passes.set(caller, new Set());
    this.depth = caller ? caller.calls.length + 1 : 0;
  }

  get isUnderWay(): boolean {
    return this.passes.has(this.caller);
  }

  step(step: StepView, next: HeldStep["next"]): Observable<Outcome> {
    // The pass that a compensation's step was in is over.
    const pass = this.passes.get(step.compensates ? this.caller : step.parent);
    if (!pass) return next();
    return new Observable((subscriber) => {
      const held: HeldStep = { step, next, subscriber, past: {} };
      this.steps.set(step.id, held);
      pass.add(held);
      return () => {
        if (!held.owing?.size) this.calls.forget(held);
        else if (!this.isUnderWay) this.calls.summon(held);
        pass.delete(held);
        this.leaveSubgraph(held);
      };
    });
  }

  merge(join: Position, next: HeldMerge["next"]): Observable<readonly FieldChange[]> {
    if (!this.passes.has(this.caller)) return next();
    return new Observable((subscriber) => {
      this.merges.set(join.id, { join, next, subscriber });
      return () => this.merges.delete(join.id);
    });
  }

  /** Advances the engine by one entry. */
  apply(entry: Entry): Replayed | undefined {
    try {
      const call = "calls" in entry && entry.calls?.[this.depth];
      if (call) return this.calls.setAside(call, entry);
      if (entry.type === "step") return this.supplyStep(entry);
      if (entry.type !== "merge" && "node" in entry) return this.applyToStep(entry);
      this.applyToRun(entry);
      return undefined;
    } catch (error) {
      if (error instanceof GraphError && error.code === "GRAPH_MISMATCH") throw error;
      throw mismatch(`what it wrote can no longer be folded in (${messageOf(error)}).`, {
        cause: error,
      });
    }
  }

  /** A step that has been reached and not yet supplied. */
  stepOf(stepId: string): StepView | undefined {
    return this.steps.get(stepId)?.step;
  }

  /** Everything that the journal left unfinished now runs, as does all that follows. */
  goLive(): void {
    this.run().batch(() => {
      const merges = [...this.merges.values()];
      const held = this.passes.get(this.caller) ?? [];
      const stopped = [...this.steps.values()].filter(({ subscriber }) => subscriber.closed);
      this.passes.delete(this.caller);
      this.run().undo.goOn();
      for (const caller of stopped) this.calls.summon(caller);
      start(held);
      for (const { next, subscriber } of merges)
        if (!subscriber.closed) next().subscribe(subscriber);
    });
  }

  private release(parent: StepView): void {
    const held = this.passes.get(parent) ?? [];
    this.passes.delete(parent);
    start(held);
  }

  /** Notes how far a step had come that is not committed yet. */
  private applyToStep(entry: DiscardEntry | EmitEntry | ForkEntry | OpenedEntry): HeldStep {
    const held = this.held(entry);
    const { step } = held;
    const run = this.run();
    if (entry.type === "discard") {
      this.discardAttempt(held, entry);
    } else if (entry.type === "emit") {
      checkEach(step, true);
      run.emit(step, fitting(step, entry.writes, run.author), entry.remembered);
    } else if (entry.type === "fork") {
      const nested = () => (entry.nested ? held.pass?.result : undefined);
      const work = () => restoreWork(step, entry, run.author, nested());
      held.hasFailedToRoute = entry.failed;
      held.past = { work, remembered: entry.remembered };
      run.undo.noteWork(step, () => work().snapshot);
    } else {
      noteWait(held, entry);
    }
    return held;
  }

  private applyToRun(entry: Entry): void {
    if (isUndoEntry(entry)) this.applyUndo(entry);
    else if (entry.type === "merge") this.supplyMerge(entry);
    else if (entry.type === "end") this.forgetAttempts(entry);
    else if (entry.type === "answers") this.redoAnswered(entry);
    else if (entry.type === "catch-up") this.catchUp(entry);
    else if (entry.type === "steer") this.run().join(this.toGraph(entry), entry.id);
    else if (entry.type === "update") this.update(entry);
    else if (entry.type === "call" && entry.state)
      this.calls.takeCall({ id: entry.step }, entry.id);
  }

  private update(entry: UpdateEntry): void {
    for (const held of this.steps.values()) redoIfUnrouted(held);
    this.run().amend(this.toGraph(entry));
  }

  private applyUndo(entry: UndoEntry): void {
    const { undo } = this.run();
    if (entry.type === "copied") {
      for (const { calls } of this.steps.values()) calls?.forEach((own) => own.push(entry));
      return undo.disown(this.caller, this.callId);
    }
    const held = this.steps.get(entry.step ?? "");
    if (entry.type === "halt") {
      const step = entry.call ? this.caller : held?.step;
      const error = reviveError(entry.error) as GraphError;
      if ((step || !entry.step) && undo.halt(error, step, entry.call)) return;
      throw mismatch("it has nothing to compensate where the run had.");
    }
    // The halt has dropped those that had nothing under way.
    if (!held && entry.type === "drop" && !entry.owed) return;
    if (!held) throw mismatch("it does not lead to a step with compensate that was recorded.");
    if (entry.type === "drop") undo.drop(held.step, entry.owed === true);
    else if (entry.type === "undone") this.calls.closeCall(held, entry.call, entry.compensated);
    // Its node may have lost the option since.
    else undo.note(held.step, entry.did);
  }

  private held({ step, node }: { step: string; node: string }): HeldStep {
    const held = this.steps.get(step);
    if (held) return held;
    throw mismatch(`it does not lead to the step of node ${quote(node)} that was recorded.`, {
      node,
    });
  }

  /** The writes of an update or an input, which are no step's. */
  private toGraph({ writes }: { readonly writes: readonly StoredWrite[] }): readonly StoredWrite[] {
    const site = { plan: this.plan, node: this.plan.start, path: [] };
    return fitting(site, writes, this.run().author);
  }

  private catchUp({ step, count }: CatchUpEntry): void {
    const held = this.steps.get(step);
    if (!held) throw mismatch("it does not lead to a step that was recorded to get an input.");
    this.run().catchUp(held.step, count);
  }

  private supplyStep(entry: StepEntry): Outcome {
    const { node, parent, path } = entry;
    if (parent && parent !== this.caller?.id)
      this.enterSubgraph(this.held({ step: parent, node: path!.at(-1)! }), entry);
    const held = this.held(entry);
    const { step, subscriber, pass } = held;
    for (const call of held.owing ?? []) this.calls.closeCall(held, call);
    if (entry.nested && !pass?.result) {
      throw mismatch(`subgraph ${quote(node)} had finished, and now has more to do.`, { node });
    }
    const { author } = this.run();
    const work = restoreWork(step, entry, author, entry.nested && pass!.result);
    const outcome = { ...work, exits: restoreExits(work, entry, author) };
    emitAndComplete(subscriber, outcome);
    return outcome;
  }

  private supplyMerge({ step, node, verdicts }: MergeEntry): void {
    const held = this.merges.get(step);
    if (!held) {
      throw mismatch(`it does not lead to the merge strategy of ${quote(node)}.`, { node });
    }
    emitAndComplete(held.subscriber, fitting(held.join, verdicts, this.run().author));
  }

  /** The `START` of a subgraph begins a pass, also in the place of one that middleware has given up. */
  private enterSubgraph(held: HeldStep, start: StepEntry): void {
    const { step } = held;
    const node = step.node.name;
    if (!isSubgraph(step.node.body)) {
      throw mismatch(`${quote(node)} is no longer a subgraph.`, { node });
    }
    if (this.steps.has(start.step)) return;
    this.leaveSubgraph(held);
    held.past = { attempt: held.past.attempt };
    this.passes.set(step, new Set());
    held.pass = this.run().startSubgraph(step, () => this.release(step));
  }

  private leaveSubgraph(held: HeldStep): void {
    const inner = this.passes.get(held.step);
    this.passes.delete(held.step);
    held.pass?.close();
    held.pass = undefined;
    if (!inner?.size || !this.run().undo.isInUse) return;
    // A step with `compensate` is allowed to finish, and so may outlast its pass.
    const outermost = this.passes.get(this.caller);
    if (outermost) for (const left of inner) outermost.add(left);
    else this.run().afterAwait(() => start(inner));
  }

  private discardAttempt(held: HeldStep, { attempt = 1, at, delay, error }: DiscardEntry): void {
    this.leaveSubgraph(held);
    this.calls.forgetCalls(held.step);
    held.past =
      delay === undefined
        ? { attempt, recovery: { error: reviveError(error) } }
        : { attempt: attempt + 1, retryAt: at + delay };
  }

  private redoAnswered({ answers }: AnswersEntry): void {
    for (const [id] of answers) redoIfUnrouted(this.steps.get(id.split("-", 1)[0]!));
  }

  /** A step that failed the run starts afresh, unless the answer to its `onError` is to be corrected. */
  private forgetAttempts(entry: EndEntry): void {
    for (const { step, calls = [] } of entry.failedSteps ?? []) {
      const call = calls[this.depth];
      if (call) this.steps.get(callerOf(call))?.calls?.get(call)?.push(entry);
      const held = this.steps.get(step);
      if (held && !held.hasAskedInRecovery && !held.past.work) held.past = {};
    }
  }
}
