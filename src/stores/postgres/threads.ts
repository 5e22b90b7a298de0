// A thread's row, log and labels. A write to them holds the thread's lock.
// The labels repeat the thread's id and its time, so one index gives a label's threads in their order.
import type { Metadata, ThreadQuery } from "../../durable/store/store.js";
import { lock, NOW, threadLock, type Definition } from "./plpgsql.js";
import { IS_HOLDER } from "./reads.js";
import { integer, literal } from "./script.js";
import { COMMON, digestOf } from "../sql.js";

export const labelRows = (labels: Metadata = {}): string[][] =>
  Object.entries(labels).map((label) => [...label, digestOf(label)]);

const MOVE_LABELS = `
  UPDATE rxfabric_thread_labels SET updated_at = thread.updated_at
  WHERE thread_key = thread.thread_key AND updated_at <> thread.updated_at;`;

/** Adds those of some `labelRows` whose keys `thread` lacks. */
const addLabels = (rows: string) => `
  INSERT INTO rxfabric_thread_labels
  SELECT thread.thread_key, label ->> 2, label ->> 0, label ->> 1, thread.updated_at, thread.thread_id
  FROM json_array_elements(${rows}) label WHERE label ->> 0 <> ALL (
    ARRAY(SELECT key FROM rxfabric_thread_labels WHERE thread_key = thread.thread_key)
  );`;

/** Moves a thread to the top of the list. It takes the `labelRows` of its first run. */
export const noteNewRun = (id: string, labels: string): string => `
  UPDATE rxfabric_threads SET updated_at = ${NOW} WHERE thread_id = ${id} AND has_had_run
  RETURNING * INTO thread;
  IF FOUND THEN
    ${MOVE_LABELS}
  ELSE
    INSERT INTO rxfabric_threads (thread_id, length, has_had_run) VALUES (${id}, 0, true)
    ON CONFLICT (thread_id) DO UPDATE SET updated_at = excluded.updated_at, has_had_run = true
    RETURNING * INTO thread;
    IF thread.kept THEN ${MOVE_LABELS} END IF;
    IF ${labels} IS NOT NULL THEN ${addLabels(labels)} END IF;
  END IF;`;

/** Adds an entry to a log unless it is null, and moves the thread to the top of the list if `moves`. */
export const changeThread = (id: string, entry: string, moves: string, kept: boolean): string => `
  INSERT INTO rxfabric_threads AS old (thread_id, length, kept)
  VALUES (${id}, (${entry} IS NOT NULL)::integer, ${kept})
  ON CONFLICT (thread_id) DO UPDATE
  SET length = old.length + excluded.length, kept = old.kept OR ${kept},
    updated_at = CASE WHEN ${moves} THEN excluded.updated_at ELSE old.updated_at END
  RETURNING * INTO thread;
  IF ${entry} IS NOT NULL THEN
    INSERT INTO rxfabric_thread_entries VALUES (thread.thread_key, thread.length - 1, ${entry});
  END IF;
  IF ${moves} THEN ${MOVE_LABELS} END IF;`;

export const LABEL_THREAD: Definition = {
  parameters: "_thread_id text, _labels json, _keys text[], _max_labels float8",
  body: `
    ${lock(threadLock("_thread_id"))}
    SELECT * INTO thread FROM rxfabric_threads WHERE thread_id = _thread_id;
    IF _max_labels < cardinality(_keys) + (
      SELECT count(*) FROM rxfabric_thread_labels
      WHERE thread_key = thread.thread_key AND key <> ALL (_keys)
    ) THEN
      outcome := 'full';
    ELSE
      IF thread.thread_key IS NULL THEN
        INSERT INTO rxfabric_threads (thread_id, length, kept) VALUES (_thread_id, 0, true)
        RETURNING * INTO thread;
      END IF;
      DELETE FROM rxfabric_thread_labels WHERE thread_key = thread.thread_key AND key = ANY (_keys);
      ${addLabels("_labels")}
    END IF;`,
};

/** Walks the threads of the rarest label, and looks the others up. */
function labelled(digests: readonly string[]): string {
  const [first, ...others] = digests.map(literal);
  if (others.length === 0) return `rxfabric_thread_labels listed WHERE digest = ${first}`;
  const all = `ARRAY[${first}, ${others.join(", ")}]`;
  return `rxfabric_thread_labels listed
    WHERE digest = (
      SELECT wanted FROM unnest(${all}) wanted ORDER BY (
        SELECT count(*) FROM (SELECT FROM rxfabric_thread_labels WHERE digest = wanted LIMIT ${COMMON}) few
      ) LIMIT 1
    ) AND ${all} <@ ARRAY(
      SELECT digest FROM rxfabric_thread_labels WHERE thread_key = listed.thread_key
    )`;
}

/** The `BETWEEN` keeps the planner from looking for a thread's newest run among all runs. */
export function selectThreads({ metadata = {}, after, limit }: ThreadQuery): string {
  const digests = Object.entries(metadata).map(digestOf);
  return `
    SELECT json_build_object(
      'id', thread_id,
      'metadata', (
        SELECT coalesce(json_object_agg(key, value ORDER BY key COLLATE "C"), '{}')
        FROM rxfabric_thread_labels WHERE thread_key = listed.thread_key
      ),
      'status', coalesce(
        (SELECT status FROM rxfabric_runs WHERE thread_id = listed.thread_id AND ${IS_HOLDER}),
        (
          SELECT status FROM rxfabric_runs
          WHERE thread_id BETWEEN listed.thread_id AND listed.thread_id AND joined IS NULL
          ORDER BY thread_id DESC, run_key DESC LIMIT 1
        ),
        'done'
      ),
      'updatedAt', updated_at
    )::text AS json
    FROM ${digests.length > 0 ? labelled(digests) : "rxfabric_threads listed WHERE TRUE"}
    ${after ? `AND (updated_at, thread_id) < (${integer(after.updatedAt)}, ${literal(after.id)})` : ""}
    ORDER BY updated_at DESC, thread_id DESC LIMIT ${integer(limit)}`;
}
