import { unknownCursor } from "../../errors.js";
import { dueBy, dueOf, fitsVersion, hasEnded, keepsPlace, type Due } from "../rules.js";
import { SortedSets, type SortedSet } from "../../../shared/sorted-set.js";
import type {
  DueQuery,
  InboxProgress,
  Lease,
  RunQuery,
  RunRecord,
  RunStatus,
  Sweep,
} from "../store.js";

type Unchanging =
  | "runId"
  | "token"
  | "threadId"
  | "queue"
  | "createdAt"
  | "graph"
  | "metadata"
  | "lock"
  | "parent"
  | "detached";

/** A run as the memory store keeps it. */
export interface MemoryRun extends Pick<RunRecord, Unchanging> {
  /** Its place in the order of creation. */
  readonly key: number;
  readonly journal: string[];
  /** Indexed, so change it with `setStatus`. */
  status: RunStatus;
  updatedAt: number;
  fence: number;
  recoveries: number;
  lease?: { readonly owner: string; until: number } | undefined;
  wakeAt?: number | undefined;
  awaitsTurn?: true | undefined;
  awaitsLock?: true | undefined;
  cancelling?: true | undefined;
  owesFollowUp?: true | undefined;
  pinned?: boolean | undefined;
  version?: string | undefined;
  joined?: string;
  progress?: InboxProgress;
  inbox?: { readonly texts: string[]; readonly ids: Set<string> };
  due?: Due | undefined;
  /** Orders those that await one lock. */
  lockPlace?: number;
  /** Present while a sweep may find it. */
  ending?: Ending | undefined;
}

/** What an ended run is indexed by, as that was when it was indexed. */
interface Ending {
  readonly set: string;
  readonly at: number;
  readonly run: MemoryRun;
}

const inboxOf = ({ inbox, progress }: MemoryRun): RunRecord["inbox"] =>
  inbox && { length: inbox.texts.length, seen: 0, taken: 0, ...progress };

export function recordOf(run: MemoryRun): RunRecord {
  const { runId, token, threadId, queue, status, createdAt, updatedAt } = run;
  const { journal, graph, metadata, wakeAt, awaitsTurn, inbox } = run;
  const { fence, lease, recoveries, cancelling, version, joined } = run;
  const { lock, awaitsLock, parent, detached, owesFollowUp } = run;
  return {
    runId,
    token,
    threadId,
    queue,
    status,
    length: journal.length,
    fence,
    createdAt,
    updatedAt,
    ...(graph !== undefined && { graph }),
    ...(metadata && { metadata: { ...metadata } }),
    ...(lease && { owner: lease.owner }),
    ...(recoveries > 0 && { recoveries }),
    ...(cancelling && { cancelling }),
    ...(wakeAt !== undefined && { wakeAt }),
    ...(awaitsTurn && { awaitsTurn }),
    ...(version !== undefined && { version }),
    ...(lock && { lock: { ...lock } }),
    ...(awaitsLock && { awaitsLock }),
    ...(parent !== undefined && { parent }),
    ...(detached && { detached }),
    ...(owesFollowUp && { owesFollowUp }),
    ...(joined !== undefined && { joined }),
    ...(inbox && { inbox: inboxOf(run)! }),
  };
}

const byDueTime = (a: MemoryRun, b: MemoryRun) => a.due!.at - b.due!.at || a.key - b.key;
const isSweepable = (run: MemoryRun) => hasEnded(run) && !run.owesFollowUp && !run.pinned;
const EVERY_RUN = "";

/** The name of the runs that one query for due runs looks among. */
const scopeOf = ({ queue, graph }: { queue?: string | null; graph?: string }): string =>
  typeof queue === "string" ? `queue ${queue}` : `graph ${graph ?? ""}`;

/** The names of the sets that a run is in, or that a query may search. No text has a NUL. */
function setNames(of: RunQuery | MemoryRun): string[] {
  const names = [EVERY_RUN];
  for (const member of ["threadId", "queue", "status", "graph", "parent"] as const) {
    if (typeof of[member] === "string") names.push(`${member} ${of[member]}`);
  }
  if (typeof of.threadId === "string" && of.status === "queued") names.push(`line ${of.threadId}`);
  // A run is put among a lock's holders only when it gets the lock.
  if (typeof of.lock === "string") names.push(`lock ${of.lock}`);
  for (const label of Object.entries(of.metadata ?? {})) names.push(`label ${label.join("\0")}`);
  return names;
}

/** The runs of a memory store, indexed so that a query costs what it finds. */
export class MemoryRuns {
  private readonly byId = new Map<string, MemoryRun>();
  private readonly byAge = new SortedSets<MemoryRun>((a, b) => a.key - b.key);
  private readonly byDue = new SortedSets(byDueTime);
  private readonly byEnd = new SortedSets<Ending>((a, b) => a.at - b.at || a.run.key - b.run.key);

  get(runId: string): MemoryRun | undefined {
    return this.byId.get(runId);
  }

  ofThread(threadId: string): SortedSet<MemoryRun> {
    return this.byAge.get(`threadId ${threadId}`);
  }

  ofOwner(owner: string): MemoryRun[] {
    return [...this.byAge.get(`owner ${owner}`).ascending()];
  }

  holdersOf(key: string): SortedSet<MemoryRun> {
    return this.byAge.get(`lock ${key}`);
  }

  setHoldsLock(run: MemoryRun, holds: boolean): void {
    const name = `lock ${run.lock!.key}`;
    if (holds) this.byAge.add(name, run);
    else this.byAge.remove(name, run);
  }

  /** Whether a run has children that have not ended, and are not detached. */
  hasLiveChild({ runId }: MemoryRun): boolean {
    for (const child of this.byAge.get(`parent ${runId}`).descending()) {
      if (!child.detached && !hasEnded(child)) return true;
    }
    return false;
  }

  /** The runs that a sweep deletes. One with an unfinished parent leaves the index until that ends. */
  expired({ status, before, limit, ...scope }: Sweep): MemoryRun[] {
    const found: MemoryRun[] = [];
    const spared: MemoryRun[] = [];
    for (const { run, at } of this.byEnd.get(`${status} ${scopeOf(scope)}`).ascending()) {
      if (found.length >= limit || at >= before) break;
      const parent = run.parent === undefined ? undefined : this.byId.get(run.parent);
      if (parent && !hasEnded(parent)) spared.push(run);
      else found.push(run);
    }
    for (const run of spared) this.setSweepable(run, false);
    return found;
  }

  add(run: MemoryRun): void {
    this.byId.set(run.runId, run);
    for (const name of setNames(run)) this.byAge.add(name, run);
    this.schedule(run);
  }

  remove(run: MemoryRun): void {
    this.byId.delete(run.runId);
    for (const name of setNames(run)) this.byAge.remove(name, run);
    this.setLease(run, undefined);
    this.setDue(run, undefined);
    this.setSweepable(run, false);
    this.stopSparing(run);
  }

  setLease(run: MemoryRun, lease: Lease | undefined): void {
    if (run.lease) this.byAge.remove(`owner ${run.lease.owner}`, run);
    run.lease = lease && { owner: lease.owner, until: Date.now() + lease.length };
    if (lease) this.byAge.add(`owner ${lease.owner}`, run);
  }

  setStatus(run: MemoryRun, status: RunStatus): void {
    if (status === run.status) return;
    this.byAge.remove(`status ${run.status}`, run);
    if (run.threadId !== null) {
      if (run.status === "queued") this.byAge.remove(`line ${run.threadId}`, run);
      if (status === "queued") this.byAge.add(`line ${run.threadId}`, run);
    }
    run.status = status;
    this.byAge.add(`status ${status}`, run);
    if (hasEnded(run)) this.stopSparing(run);
  }

  /** To be called after any change that may make a run due, or no longer so. */
  schedule(run: MemoryRun): void {
    const { status, wakeAt, awaitsTurn, awaitsLock, owesFollowUp } = run;
    const inbox = inboxOf(run);
    const flags = { status, wakeAt, awaitsTurn, awaitsLock, owesFollowUp, inbox };
    const due = dueOf(flags, Date.now(), run.lease?.until);
    const isAsBefore = due?.kind === run.due?.kind && due?.at === run.due?.at;
    if (!isAsBefore && !keepsPlace(run.due?.kind, due)) this.setDue(run, due);
    this.setSweepable(run, isSweepable(run));
  }

  list(query: RunQuery): MemoryRun[] {
    const { after, limit = Infinity, order, since = -Infinity, before = Infinity } = query;
    const cursor = after === undefined ? undefined : this.byId.get(after);
    if (after !== undefined && !cursor) throw unknownCursor(after);

    const [smallest, ...others] = setNames(query)
      .map((name) => this.byAge.get(name))
      .sort((a, b) => a.size - b.size);
    const page: MemoryRun[] = [];
    const inOrder = order === "newest" ? smallest!.descending(cursor) : smallest!.ascending(cursor);
    for (const run of inOrder) {
      if (page.length >= limit) break;
      if (run.updatedAt < since || run.updatedAt >= before) continue;
      if (others.every((set) => set.has(run))) page.push(run);
    }
    return page;
  }

  due(query: DueQuery): MemoryRun[] {
    const found: MemoryRun[] = [];
    for (const [kind, latest] of Object.entries(dueBy(query, Date.now()))) {
      let count = 0;
      for (const run of this.byDue.get(`${kind} ${scopeOf(query)}`).ascending()) {
        if (count >= query.limit || run.due!.at > latest) break;
        if (!fitsVersion(run, query)) continue;
        count++;
        found.push(run);
      }
    }
    return found.sort(byDueTime).slice(0, query.limit);
  }

  private setSweepable(run: MemoryRun, sweepable: boolean): void {
    if (run.ending) this.byEnd.remove(run.ending.set, run.ending);
    run.ending = sweepable
      ? { set: `${run.status} ${scopeOf(run)}`, at: run.updatedAt, run }
      : undefined;
    if (run.ending) this.byEnd.add(run.ending.set, run.ending);
  }

  private stopSparing({ runId }: MemoryRun): void {
    for (const child of this.byAge.get(`parent ${runId}`).ascending()) {
      if (!child.ending) this.setSweepable(child, isSweepable(child));
    }
  }

  private setDue(run: MemoryRun, due: Due | undefined): void {
    if (run.due) this.byDue.remove(`${run.due.kind} ${scopeOf(run)}`, run);
    run.due = due;
    if (due) this.byDue.add(`${due.kind} ${scopeOf(run)}`, run);
  }
}
