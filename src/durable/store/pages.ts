import type { GraphError } from "../../shared/graph-error.js";
import type { RunQuery, RunRecord, Store } from "./store.js";

const PAGE = 500;

/** Lists runs page by page. It misses none, whatever is deleted meanwhile, but may give one twice. */
export async function* pagesOf(
  store: Store,
  filter: RunQuery,
): AsyncGenerator<readonly RunRecord[]> {
  let cursors: RunRecord[] = [];
  for (;;) {
    // If the last run of the page before is gone, an earlier one serves, or else the beginning.
    const page = await pageAfter(store, filter, cursors.pop());
    if (!page) continue;
    yield page;
    if (page.length < PAGE) return;
    cursors = [...page];
  }
}

/** Nothing if the cursor's run has been deleted. */
async function pageAfter(store: Store, filter: RunQuery, cursor: RunRecord | undefined) {
  if (!cursor) return store.list({ ...filter, limit: PAGE });
  try {
    const page = await store.list({ ...filter, after: cursor.runId, limit: PAGE });
    // A new run with the same id stands at the end of the list, so this page would skip the rest.
    return (await store.get(cursor.runId))?.token === cursor.token ? page : undefined;
  } catch (error) {
    if ((error as GraphError).code !== "UNKNOWN_RUN") throw error;
    return undefined;
  }
}
