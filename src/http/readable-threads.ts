import type { ThreadInfo, ThreadListOptions } from "../durable/index.js";

/** So that a short page does not pass many refused threads one query at a time. */
const LEAST_REFILL = 20;

/**
 * A page of the threads that have some labels, and that a client may read. The server's own threads
 * about a user have that user's label too. Only the last page is short, as a client expects.
 */
export async function readableThreads(
  runs: { threads(options: ThreadListOptions): Promise<ThreadInfo[]> },
  first: ThreadListOptions & { readonly limit: number },
  mayRead: (threadId: string) => Promise<boolean>,
): Promise<ThreadInfo[]> {
  const shown: ThreadInfo[] = [];
  let query = first;
  while (shown.length < first.limit) {
    const found = await runs.threads(query);
    const verdicts = await Promise.all(found.map(({ id }) => mayRead(id)));
    for (const [at, { id, metadata, status, updatedAt }] of found.entries())
      if (verdicts[at]) shown.push({ id, metadata, status, updatedAt });
    if (found.length < query.limit) break;
    query = { ...first, after: found.at(-1)!, limit: Math.max(first.limit, LEAST_REFILL) };
  }
  return shown.slice(0, first.limit);
}
