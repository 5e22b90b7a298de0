import type { MemoryRun, MemoryRuns } from "./runs.js";
import { SortedSets } from "../../../shared/sorted-set.js";
import type { Metadata, ThreadInfo, ThreadQuery } from "../store.js";

type Place = Pick<ThreadInfo, "id" | "updatedAt">;

/** A thread as the memory store keeps it. */
export interface MemoryThread extends Place {
  log: string[];
  holder: MemoryRun | undefined;
  /** The runs that await their turn, oldest first. */
  readonly waiting: Set<MemoryRun>;
  /** Whether the log outlasts the last run. */
  kept: boolean;
  hasHadRun: boolean;
  readonly metadata: Metadata;
}

const encoder = new TextEncoder();

function byBytes(a: string, b: string): number {
  const left = encoder.encode(a);
  const right = encoder.encode(b);
  const at = left.findIndex((byte, index) => byte !== right[index]);
  return at === -1 ? left.length - right.length : left[at]! - (right[at] ?? -1);
}

const EVERY_THREAD = "";

const setNames = (metadata: Metadata = {}): string[] => [
  EVERY_THREAD,
  ...Object.entries(metadata).map((label) => label.join("\0")),
];

/** The threads of a memory store, indexed by their labels. */
export class MemoryThreads {
  private readonly byId = new Map<string, MemoryThread>();
  private readonly byUpdate = new SortedSets<Place>(
    (a, b) => a.updatedAt - b.updatedAt || byBytes(a.id, b.id),
  );

  constructor(private readonly runs: MemoryRuns) {}

  get(id: string | null): MemoryThread | undefined {
    return id === null ? undefined : this.byId.get(id);
  }

  findOrAdd(id: string): MemoryThread {
    const known = this.byId.get(id);
    if (known) return known;
    const thread: MemoryThread = {
      id,
      log: [],
      holder: undefined,
      waiting: new Set(),
      kept: false,
      hasHadRun: false,
      metadata: {},
      updatedAt: Date.now(),
    };
    this.add(thread);
    return thread;
  }

  update(thread: MemoryThread, change: Partial<Pick<ThreadInfo, "metadata" | "updatedAt">>): void {
    this.remove(thread);
    Object.assign(thread, change);
    this.add(thread);
  }

  remove(thread: MemoryThread): void {
    this.byId.delete(thread.id);
    for (const name of setNames(thread.metadata)) this.byUpdate.remove(name, thread);
  }

  list({ metadata, after, limit }: ThreadQuery): ThreadInfo[] {
    const [smallest, ...others] = setNames(metadata)
      .map((name) => this.byUpdate.get(name))
      .sort((a, b) => a.size - b.size);
    const page: ThreadInfo[] = [];
    for (const thread of smallest!.descending(after)) {
      if (page.length >= limit) break;
      if (others.every((set) => set.has(thread))) page.push(this.infoOf(thread as MemoryThread));
    }
    return page;
  }

  private infoOf({ id, metadata, holder, updatedAt }: MemoryThread): ThreadInfo {
    return {
      id,
      metadata: { ...metadata },
      status: (holder ?? this.newestRunOf(id))?.status ?? "done",
      updatedAt,
    };
  }

  private newestRunOf(id: string): MemoryRun | undefined {
    for (const run of this.runs.ofThread(id).descending()) if (run.joined === undefined) return run;
    return undefined;
  }

  private add(thread: MemoryThread): void {
    this.byId.set(thread.id, thread);
    for (const name of setNames(thread.metadata)) this.byUpdate.add(name, thread);
  }
}
