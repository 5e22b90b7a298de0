// A called graph is known only to the process that runs it. Everybody else folds its writes by the
// kinds of their fields, and its owner stores a correction wherever that gives another state.
import type { Values } from "../../shared/plain.js";
import { rulesOfKind } from "../../state/rules-of-kind.js";
import { diff } from "../format/diff.js";
import type { EmitEntry, Entry, StepEntry, StoredWrite } from "../format/entries.js";
import { frozen } from "../format/frozen.js";
import { applyPatch, type Patch } from "../format/patch.js";

/** A state that is made when it is first read, since most readers of a journal never do. */
class LazyState {
  private made: Values | undefined;

  constructor(private source?: { before: LazyState; change: (state: Values) => Values }) {
    if (!source) this.made = Object.freeze({});
  }

  get state(): Values {
    const unmade: LazyState[] = [];
    // eslint-disable-next-line @typescript-eslint/no-this-alias -- a chain may be too long for recursion
    for (let link: LazyState = this; link.source; link = link.source.before) unmade.push(link);
    for (const link of unmade.reverse()) {
      const { before, change } = link.source!;
      link.made = change(before.made!);
      link.source = undefined;
    }
    return this.made!;
  }

  changed(change: (state: Values) => Values): LazyState {
    return new LazyState({ before: this, change });
  }
}

/** What a journal says of one `ctx.call`. */
export class CalledGraph {
  committed = new LazyState();
  hasEnded = false;
  /** How many steps each of its own nodes has finished. */
  readonly finished = new Map<string, number>();
  /** The fields that its nodes have written to. */
  readonly written = new Set<string>();
  private last: { readonly entry: Entry; readonly before: LazyState } | undefined;

  constructor(
    readonly id: string,
    /** The entry of its step at `START`. */
    readonly opening: StepEntry,
  ) {}

  /** The calling node. */
  get node(): string {
    return this.opening.path!.at(-1)!;
  }

  /** The id of the call that it is within, if any. */
  get outer(): string | undefined {
    return this.opening.calls!.at(-2);
  }

  /** Whether a step on this path is one of its own nodes', and not within a subgraph. */
  isOwn(path: readonly string[] = []): boolean {
    return path.length === this.opening.path!.length;
  }

  /** Its state without the writes of the entry that was added last, if that is this one. */
  before(entry: Entry): LazyState {
    return this.last?.entry === entry ? this.last.before : this.committed;
  }

  /** Folds the writes of a step on this path into a state of this graph. */
  withWrites(state: Values, path: readonly string[] | undefined, writes: readonly StoredWrite[]) {
    const reaching = this.isOwn(path)
      ? writes
      : writes.filter(({ name }) => Object.hasOwn(state, name));
    if (reaching.length === 0) return state;
    const next = { ...state };
    for (const name of new Set(reaching.map((write) => write.name))) {
      const own = reaching.filter((write) => write.name === name);
      const value = foldByKind(state[name], own);
      if (value !== undefined) next[name] = value;
    }
    return Object.freeze(next);
  }

  add(entry: StepEntry | EmitEntry): void {
    const writes = writesOf(entry);
    const known = trueStates.get(entry);
    this.last = { entry, before: this.committed };
    this.committed = known
      ? new LazyState().changed(() => known)
      : this.committed.changed((state) =>
          corrected(this.withWrites(state, entry.path, writes), entry.shown),
        );
    if (entry === this.opening) return;
    for (const { name } of writes) this.written.add(name);
    if (entry.type === "step" && !entry.emitter && this.isOwn(entry.path))
      this.finished.set(entry.node, (this.finished.get(entry.node) ?? 0) + 1);
  }
}

/** The owner goes on from the engine's own values, whose unchanged parts it need not compare again. */
const trueStates = new WeakMap<Entry, Values>();

/** The `ctx.call`s of a run's steps in flight, in the order in which they began. */
export class CalledGraphs {
  private readonly calls = new Map<string, CalledGraph>();
  /** By the id of a step, the calls that it has made, and those of the steps within it. */
  private readonly within = new Map<string, Set<string>>();

  /** With those that have ended, while the step that made them has not. */
  get all(): CalledGraph[] {
    return [...this.calls.values()];
  }

  get(id: string): CalledGraph | undefined {
    return this.calls.get(id);
  }

  add(entry: Entry): void {
    if (entry.type === "call") return this.end(entry.id);
    if (entry.type === "step" || entry.type === "fork" || entry.type === "discard") {
      for (const id of this.within.get(entry.step) ?? []) this.forget(id);
    }
    if ((entry.type !== "step" && entry.type !== "emit") || !entry.calls) return;
    const id = entry.calls.at(-1)!;
    if (entry.type === "step" && opensCall(entry)) this.open(id, entry);
    this.calls.get(id)?.add(entry);
  }

  /** For an entry that is about to be added: the patch from its call's folded state to the true one, which `correct` gives. */
  correction(entry: StepEntry | EmitEntry, correct: (folded: Values) => Values): Patch | undefined {
    const id = entry.calls!.at(-1)!;
    const call =
      entry.type === "step" && opensCall(entry) ? new CalledGraph(id, entry) : this.calls.get(id);
    if (!call) return undefined;
    const folded = call.withWrites(call.committed.state, entry.path, writesOf(entry));
    const defined = Object.entries(correct(folded)).filter(([, value]) => value !== undefined);
    const known = Object.freeze(Object.fromEntries(defined));
    trueStates.set(entry, known);
    return diff(folded, known);
  }

  /** After a failure, a call may begin anew under its id. */
  private open(id: string, opening: StepEntry): void {
    if (this.calls.has(id)) for (const call of this.callsIn(id)) this.forget(call.id);
    this.calls.set(id, new CalledGraph(id, opening));
    for (const step of stepsAround(opening)) {
      this.within.set(step, (this.within.get(step) ?? new Set<string>()).add(id));
    }
  }

  private end(id: string): void {
    for (const call of this.callsIn(id)) call.hasEnded = true;
  }

  /** A call, and those within it. */
  private callsIn(id: string): CalledGraph[] {
    const parent = this.calls.get(id)?.opening.parent ?? "";
    const near = Array.from(this.within.get(parent) ?? [], (other) => this.calls.get(other)!);
    return near.filter(({ opening }) => opening.calls!.includes(id));
  }

  private forget(id: string): void {
    for (const step of stepsAround(this.calls.get(id)!.opening)) {
      const calls = this.within.get(step)!;
      if (calls.delete(id) && calls.size === 0) this.within.delete(step);
    }
    this.calls.delete(id);
  }
}

export const opensCall = ({ parent, calls }: StepEntry): boolean =>
  parent !== undefined && calls?.at(-1)?.startsWith(`${parent}:`) === true;

const stepsAround = ({ called, parent }: StepEntry): readonly string[] =>
  called?.within ?? [parent!];

export const writesOf = (entry: StepEntry | EmitEntry): readonly StoredWrite[] =>
  (entry.type === "emit" ? entry.writes : (entry.deltas ?? []).flat()).filter(
    ({ of }) => of !== "local",
  );

/** A long reply is added in one go, so that its list is not copied for each token. */
function foldByKind(before: unknown, writes: readonly StoredWrite[]): unknown {
  const { of } = frozen(writes).at(-1)!;
  if (of === "local") return before;
  const wholeAt = writes.findLastIndex(({ kind }) => kind !== "update" || of === "overwrite");
  const value = wholeAt < 0 ? before : writes[wholeAt]!.value;
  const updates = writes.slice(wholeAt + 1).map((write) => write.value);
  const rules = updates.length > 0 ? rulesOfKind(of) : undefined;
  try {
    return rules ? rules.apply(value ?? rules.start!.value, rules.fuse!(updates)) : value;
  } catch {
    // A subgraph may have a field of this name that is its own. The next correction says what counts.
    return before;
  }
}

const corrected = (state: Values, patch: Patch | undefined): Values =>
  patch ? frozen(applyPatch(state, patch) as Values) : state;
