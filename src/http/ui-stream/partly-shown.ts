const MAX_RUNS = 10_000;

/**
 * The runs of whose reply some client has only a part. Such a run may end before that client
 * resumes, and must then be replayed: "nothing to resume" would leave it with half a reply.
 */
export class PartlyShown {
  /** How many responses have begun to show each run, and have not shown its end. Oldest first. */
  private readonly counts = new Map<string | undefined, number>();

  has(runId: string | undefined): boolean {
    return this.counts.has(runId);
  }

  begin(runId: string | undefined): void {
    const { counts } = this;
    counts.set(runId, (counts.get(runId) ?? 0) + 1);
    if (counts.size > MAX_RUNS) counts.delete(counts.keys().next().value);
  }

  end(runId: string | undefined): void {
    const left = (this.counts.get(runId) ?? 0) - 1;
    if (left > 0) this.counts.set(runId, left);
    else this.counts.delete(runId);
  }
}
