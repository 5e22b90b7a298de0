import type { PlanNode } from "../../plan/plan.js";
import { BadWrite } from "../../state/bad-write.js";
import type { Values } from "../../shared/plain.js";
import { fold, type Snapshot } from "../../state/snapshot.js";
import { deltaOf, parseDelta, type Write } from "../../state/write.js";
import type { Branch } from "../model/branch.js";
import type { Deadline } from "../rx/deadline.js";
import type { Exit } from "../routing/exit.js";
import type { Permit } from "../rx/semaphore.js";
import type { Run } from "../run/run.js";
import type { Scope } from "../run/scope.js";
import type { EffectResult } from "../model/port.js";
import { keyText, type StepKey } from "../model/step-key.js";
import { hasWritten, written } from "../run/merged-state.js";

/** One run of a node on one branch. */
export class Step {
  readonly run: Run;
  /** The snapshot that the branch arrived with. */
  readonly arrival: Snapshot;
  /** The branch's snapshot with this attempt's writes. */
  snapshot: Snapshot;
  attempt = 1;
  /** This attempt's writes, delta by delta. EffectResult only for a seam. */
  deltas: (readonly Write[])[] | undefined;
  /** The pass through the node's subgraph that is in flight. */
  child: Scope | undefined;
  deadline: Deadline | undefined;
  ticket: Permit | undefined;
  /** Whether it waits for the answer to an interrupt. */
  isPaused?: boolean;
  /** Whether it was let in by an earlier process, and so waits for no cap. */
  wasAdmitted?: boolean;
  /** Whether `onError` has taken the node's place. */
  isRecovering?: boolean;
  /** What outlives an attempt: answers by interrupt id, and `once` results by step id and key. */
  answers: Map<string, unknown> | undefined;
  effects: Map<string, Promise<EffectResult>> | undefined;
  /** Its ways on, once they are decided. Plain edges need no deciding. */
  exits: readonly Exit[] | undefined;
  private readonly key: StepKey;
  private idText: string | undefined;

  constructor(
    readonly scope: Scope,
    readonly node: PlanNode,
    /** It moves on when the step ends. What must outlast that is kept here: `arrival`, `key`. */
    readonly branch: Branch,
  ) {
    this.run = scope.run;
    this.key = branch.key;
    this.snapshot = this.arrival = branch.snapshot;
    if (this.run.seam) this.deltas = [];
    branch.step = this;
  }

  get id(): string {
    return (this.idText ??= keyText(this.key));
  }

  /** Gives up its exits, so that a fan-out's are not kept while the items run. */
  takeExits(): readonly Exit[] | undefined {
    const { exits } = this;
    if (exits) this.exits = undefined;
    return exits;
  }

  /** The step that holds this one's answers and effects: the outermost whose retry would repeat it. */
  get keeper(): Step {
    let keeper: Step | undefined;
    for (let outer = this.scope.parent; outer; outer = outer.scope.parent) {
      if (outer.node.settings.retry) keeper = outer;
    }
    return keeper ?? this;
  }

  /** Checks a delta that the node, or its router, made from the state `received`. */
  parse(delta: unknown, received: Values): readonly Write[] {
    const { frame, state } = this.snapshot;
    const node = this.node.body ? this.node.name : null;
    const author = { node, newId: this.run.author.newId };
    const writes = parseDelta(frame.shape, delta, author, state, received);
    if (this.snapshot.outer) for (const write of writes) checkForParents(this.snapshot, write);
    return writes;
  }

  /** Folds one delta's writes into the branch, and tells whoever watches. */
  write(writes: readonly Write[]): void {
    if (writes.length === 0) return;
    const { run, scope } = this;
    this.snapshot = fold(this.snapshot, writes);
    this.deltas?.push(writes);
    run.tidyIfDue();
    run.preview?.add(this.snapshot, writes);
    run.report?.(this, {
      type: "delta",
      delta: deltaOf(writes, (name) => scope.plan.shape.byName.get(name)?.rules.kind),
    });
  }

  /** Takes back everything that the attempt wrote. */
  discardAttempt(): void {
    const { run, branch } = this;
    const isShown = run.preview !== undefined && hasWritten(this);
    this.snapshot = branch.snapshot;
    this.child = undefined;
    this.deltas &&= [];
    if (isShown) run.preview.correct(written(run.root));
  }
}

/** A parent may declare a shared field with another schema than its subgraph does. */
function checkForParents(snapshot: Snapshot, write: Write): void {
  const { name } = write;
  const { rules } = snapshot.frame.shape.byName.get(name)!;
  for (let inner = snapshot; inner.outer && inner.frame.exported?.has(name); inner = inner.outer) {
    const theirs = inner.outer.frame.shape.byName.get(name)!.rules;
    try {
      if (theirs !== rules) theirs.vet(write);
    } catch (error) {
      throw BadWrite.under(name, error);
    }
  }
}
