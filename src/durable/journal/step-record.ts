import {
  Recalls,
  effectId,
  failureId,
  type EffectFailure,
  type EffectResult,
  type Interrupt,
  type Past,
  type Settlement,
  type Wait,
} from "../../engine/index.js";
import {
  defined,
  type CallEntry,
  type FailedOnceEntry,
  type HaltEntry,
  type IntentEntry,
  type InterruptEntry,
  type ParkEntry,
  type WaitEntry,
} from "../format/entries.js";
import { frozen } from "../format/frozen.js";
import { reviveError } from "../format/stored-error.js";

export type OpenedEntry = InterruptEntry | WaitEntry;

/** A sleep, with a `name` a wait for a notice, or a wait for a `child`, that a run is paused at. */
export interface OpenWait {
  readonly node: string;
  readonly name?: string;
  /** The id of the run that it has spawned. */
  readonly child?: string;
  /** When it ends at the latest, in epoch milliseconds. */
  readonly until?: number;
}

/** What follows the step's id in a wait's: `e` within `onError`, then its number. */
const tailOf = ({ id, step }: OpenedEntry): string => id.slice(step.length + 1);

/** A breakpoint is its step's question number 0. */
export const isBreakpoint = (entry: OpenedEntry): boolean => tailOf(entry).startsWith("0");

export const isInRecovery = (entry: OpenedEntry): boolean => tailOf(entry).startsWith("e");

export function waitOf(entry: OpenedEntry): Wait {
  const { id, key, began, until, detour } = entry;
  const common = { id, key, began, until, detour, inRecovery: isInRecovery(entry) };
  if (entry.type === "wait") {
    const { child, failures } = entry;
    if (child !== undefined) return { ...common, kind: "child", child, failures };
    return { ...common, kind: entry.name === undefined ? "sleep" : "notice", name: entry.name };
  }
  const kind = isBreakpoint(entry) ? "breakpoint" : "question";
  return { ...common, kind, value: entry.value, position: entry.position, changes: entry.changes };
}

export const failureOf = (entry: FailedOnceEntry): EffectFailure => ({
  ...entry,
  revive: () => reviveError(entry.error),
});

/** The time at which a parked step starts over in any case, as a sleep that nobody is shown. */
export const recheckOf = ({ step, recheck }: ParkEntry): Wait[] =>
  recheck ? [{ id: `${step}-r`, kind: "sleep", inRecovery: false, until: recheck.until }] : [];

/** What a journal says of a step that has waited, run an effect or entered its subgraph. */
export class StepRecord {
  readonly waits = new Map<string, OpenedEntry>();
  /** The ids of the waits that can still end. */
  readonly open = new Set<string>();
  readonly settled = new Map<string, Settlement>();
  readonly refusals = new Map<string, string>();
  readonly effects = new Map<string, EffectResult>();
  readonly intents = new Set<string>();
  readonly recalls = new Recalls();
  /** The records of the steps in its subgraph that have waited. */
  readonly inner = new Set<StepRecord>();
  /** The records of the steps in its subgraph or calls that have had an effect fail, or recalled. */
  readonly failedWithin = new Set<StepRecord>();
  /** Of its subgraph and its calls, while they are being undone. */
  halts: readonly HaltEntry[] = [];
  /** Whether running it again now would only open the same waits. */
  isParked = false;
  /** How often it has been parked. */
  parks = 0;
  isCommitted = false;
  /** Whether its node or its subgraph has begun. */
  hasStarted = false;
  /** The `after` of the last recheck. Each is made only once. */
  recheckedAfter: string | undefined;
  /** By the `failureId`. */
  private readonly failures = new Map<string, EffectFailure>();
  /** The ids of the waits whose children have failed. */
  private readonly failedChildren = new Set<string>();
  /** The children that were spawned by an attempt that has failed. */
  private readonly inherited = new Set<string>();
  /** The ids of the failures that the step has not waited since. */
  private readonly latestFailures = new Set<string>();
  private recheck: readonly Wait[] = [];

  get past(): Past {
    const waits = new Map(Array.from(this.waits, ([id, entry]) => [id, this.waitFrom(entry)]));
    const isParked = this.isParked && this.open.size > 0;
    return {
      waits: waits.values(),
      settlements: this.settled,
      effects: this.effects,
      failures: this.failures,
      intents: this.intents,
      recalls: this.recalls.all,
      // The journal has given it whatever inputs it started with.
      steered: this.hasStarted || this.effects.size + this.intents.size > 0 ? 0 : undefined,
      parkedOn: isParked
        ? [...Array.from(this.open, (id) => waits.get(id)!), ...this.recheck]
        : undefined,
    };
  }

  /** The waits for the runs that it has spawned, and that the steps within it have. */
  get children(): WaitEntry[] {
    const waits = [this, ...this.inner].flatMap(({ waits }) => [...waits.values()]);
    return waits.filter((wait): wait is WaitEntry => "child" in wait);
  }

  park(entry: ParkEntry): void {
    for (const id of entry.withdrawn ?? []) this.open.delete(id);
    this.recheck = recheckOf(entry);
    this.recheckedAfter = entry.recheck?.after ?? this.recheckedAfter;
    this.isParked = true;
    this.parks++;
    this.outliveFailures();
  }

  /** A wait that had run out of time may be put again, with a later deadline. */
  put(entry: OpenedEntry): void {
    const { id, until } = entry;
    if (this.settled.get(id)?.byTime && this.waits.get(id)?.until !== until)
      this.settled.delete(id);
    // Middleware has called the node again, which has spawned another child.
    if (this.failedChildren.has(id)) this.forgetFailure(id);
    this.waits.set(id, entry);
    this.open.add(id);
  }

  keep(key: string, result: EffectResult): void {
    this.forgetFailuresFrom(key, result.failures);
    this.effects.set(key, result);
    this.settled.set(effectId(key), { byTime: false });
  }

  keepFailure(entry: FailedOnceEntry): void {
    const id = failureId(entry.key, entry.failures);
    this.forgetFailuresFrom(entry.key, entry.failures);
    this.failures.set(id, failureOf(entry));
    this.latestFailures.add(id);
    this.settled.set(id, { byTime: false });
  }

  failChild(id: string): void {
    this.failedChildren.add(id);
    this.latestFailures.add(id);
  }

  /** Forgets what lasts only as long as an attempt. */
  forgetFailures(): void {
    for (const id of this.failedChildren) this.forgetFailure(id);
    this.recalls.clear();
    for (const id of this.failures.keys()) this.forgetFailure(id);
  }

  /** Forgets those that the node may have been about to fail with, as it has not waited since. */
  forgetLatestFailures(): void {
    for (const id of this.latestFailures) this.forgetFailure(id);
  }

  /** The step waits, so it has handled its failures, and they are kept. */
  outliveFailures(): void {
    this.latestFailures.clear();
  }

  /** The attempt has failed. */
  discard(): void {
    this.withdraw();
    for (const record of [this, ...this.failedWithin]) record.forgetFailures();
    this.failedWithin.clear();
    for (const record of [this, ...this.inner]) {
      for (const wait of record.waits.values())
        if ("child" in wait) record.inherited.add(wait.child!);
    }
    this.halts = [];
  }

  /** The step has failed its run. Its code may be mended, so its questions may change anew. */
  forgetChanges(): void {
    for (const [id, entry] of this.waits) {
      if (entry.type === "interrupt") this.waits.set(id, { ...entry, changes: 0 });
    }
  }

  intend({ key, dropped }: IntentEntry): void {
    if (dropped) this.intents.delete(key);
    else this.intents.add(key);
  }

  /** A result is kept as that of a wait is. Nobody waits within the call any more. */
  endCall({ id, state }: CallEntry): void {
    this.halts = this.halts.filter(({ call }) => call !== id);
    if (state) this.settled.set(id, { byTime: false, value: frozen(state) });
    for (const record of this.inner) {
      const [wait] = record.waits.values();
      if (wait?.calls?.includes(id) && this.inner.delete(record)) record.withdraw();
    }
  }

  /** Closes the waits of an attempt that is over, and those within its subgraph. */
  withdraw(): void {
    for (const record of [this, ...this.inner]) {
      record.open.clear();
      record.isParked = false;
    }
  }

  interruptOf({ id, node, value, key, schema, until }: InterruptEntry): Interrupt {
    const refused = this.refusals.get(id);
    return { id, node, value, ...defined<Partial<Interrupt>>({ key, schema, until, refused }) };
  }

  private waitFrom(entry: OpenedEntry): Wait {
    const wait = waitOf(entry);
    return wait.child && this.inherited.has(wait.child) ? { ...wait, isInherited: true } : wait;
  }

  /** When middleware calls a node again, the only sign in the journal is that its failures are counted anew. */
  private forgetFailuresFrom(key: string, first = 0): void {
    for (let count = first; this.failures.has(failureId(key, count)); count++) {
      this.forgetFailure(failureId(key, count));
    }
  }

  private forgetFailure(id: string): void {
    if (this.failedChildren.delete(id)) this.waits.delete(id);
    this.failures.delete(id);
    this.latestFailures.delete(id);
    this.settled.delete(id);
  }
}
