// A cancel that needs no graph must know whether the run may have something to undo, and must not
// land just after its first such step has begun. So the owner marks the run before that, with a
// message in its inbox: a client finds that by its id, and makes its write depend on the inbox's length.
import { encode } from "../format/codec.js";
import { NO_LIMIT, type RunRecord, type Store } from "../store/store.js";

const MARK = "compensable";

/** False if the run is no longer its owner's. */
export async function markCompensable(
  store: Store,
  { runId, token, fence }: Pick<RunRecord, "runId" | "token" | "fence">,
): Promise<boolean> {
  const text = encode({ type: MARK, at: Date.now() });
  const mark = { token, fence, expect: ["running"], id: MARK, text, maxUnread: NO_LIMIT } as const;
  return ["ok", "duplicate"].includes(await store.post(runId, mark));
}

/** Whether a step with `compensate` has begun in a run. */
export async function isCompensable(store: Store, record: RunRecord): Promise<boolean> {
  const { runId, token, inbox } = record;
  // With no status to expect, a post stores nothing, and only tells whether the id is known.
  const probe = { token, id: MARK, text: "", expect: [], maxUnread: 0 };
  return inbox !== undefined && (await store.post(runId, probe)) === "duplicate";
}
