import { LRUCache } from "lru-cache";

const MAX_RUNS = 10_000;

/**
 * The runs of whose reply some client has only a part. Such a run may end before that client
 * resumes, and must then be replayed: "nothing to resume" would leave it with half a reply.
 */
export class PartlyShown {
  /** How many responses have begun to show each run, and have not shown its end. */
  private readonly counts = new LRUCache<string, number>({
    // With `max`, it would take the memory for all of them at once.
    maxSize: MAX_RUNS,
    sizeCalculation: () => 1,
  });

  has(runId: string | undefined): boolean {
    return runId !== undefined && this.counts.has(runId);
  }

  begin(runId: string | undefined): void {
    if (runId !== undefined) this.counts.set(runId, (this.counts.get(runId) ?? 0) + 1);
  }

  end(runId: string | undefined): void {
    if (runId === undefined) return;
    const left = (this.counts.get(runId) ?? 0) - 1;
    if (left > 0) this.counts.set(runId, left);
    else this.counts.delete(runId);
  }
}
