// What the procedures `create` and `append` share: their frame, a new run's rows, and all of `Along`.
import { turnLimit } from "../../durable/store/rules.js";
import type { Along, Commit, NewRun } from "../../durable/store/store.js";
import { addReferences, hashesOf, packFiles, settleFiles } from "./files.js";
import { nextPlace } from "./locks.js";
import { addToMemories, memoryRows } from "./memories.js";
import { NOW, type Definition } from "./plpgsql.js";
import { scheduleRow } from "./schedules.js";
import { whole } from "./script.js";
import { labelRows } from "./threads.js";

/** The writes as rows named `given`, each with its `place` in the list, counted from 1. */
export const givenRows = (columns: string): string => `
  ROWS FROM (json_to_recordset(_writes) AS (${columns}, along json))
  WITH ORDINALITY AS given (${columns.replace(/(\w+) [\w[\]]+/g, "$1")}, along, place)`;

/** A procedure that takes a list of writes, and gives a list of outcomes. See group-commit.ts. */
export const forGroups = (body: string, variables = ""): Definition => ({
  parameters: "_writes json, _count integer, _may_wait boolean, _bytes bytea",
  variables: `
    item record;
    extra record;
    child record;
    added_key bigint;
    place_in_line bigint;
    waits boolean;
    outcomes text[] := array_fill(NULL::text, ARRAY[_count]);
    ${variables}`,
  body: `${body} outcome := to_json(outcomes);`,
});

export const addEntries = (runKey: string, from: string, entries: string): string => `
  INSERT INTO rxfabric_entries SELECT ${runKey}, ${from} + ordinality - 1, entry
  FROM unnest(${entries}) WITH ORDINALITY AS entry;`;

export const NEW_RUN_COLUMNS = `
  run_id text, token text, thread_id text, queue text, status text, entries text[], graph text,
  labels json, turn_limit bigint, owner text, lease bigint, version text, lock_key text,
  lock_count bigint, detached boolean`;

const unlessEmpty = <Item>(list: readonly Item[]) => (list.length > 0 ? list : undefined);

export function newRunRow(run: NewRun, entries: readonly string[]): object {
  const lease = run.status === "running" ? run.lease : undefined;
  return {
    run_id: run.runId,
    token: run.token,
    thread_id: run.threadId,
    queue: run.queue,
    status: run.status,
    entries,
    graph: run.graph,
    labels: unlessEmpty(labelRows(run.metadata)),
    turn_limit: whole(turnLimit(run)),
    owner: lease?.owner,
    lease: lease && whole(lease.length),
    version: run.version,
    lock_key: run.lock?.key,
    lock_count: run.lock && whole(run.lock.count),
  };
}

/** Stores a `newRunRow`, and sets `added_key`. It awaits its lock until `PASS_LOCKS_ON`. */
export const insertRun = (row: string, awaitsTurn: string, parent: string): string => `
  place_in_line := NULL;
  IF ${row}.lock_key IS NOT NULL THEN place_in_line := ${nextPlace(`${row}.lock_key`)}; END IF;
  new_due := CASE
    WHEN ${row}.status = 'running' THEN 'running'
    WHEN ${row}.status = 'queued' AND NOT ${awaitsTurn} AND place_in_line IS NULL THEN 'ready'
  END;
  INSERT INTO rxfabric_runs (
    run_id, token, thread_id, queue, status, length, graph, awaits_turn, owner, fence, version,
    lock_key, lock_count, lock_place, awaits_lock, parent, detached, due, due_at
  ) VALUES (
    ${row}.run_id, ${row}.token, ${row}.thread_id, ${row}.queue, ${row}.status,
    cardinality(${row}.entries), ${row}.graph, ${awaitsTurn}, ${row}.owner,
    (${row}.owner IS NOT NULL)::integer, ${row}.version, ${row}.lock_key, ${row}.lock_count,
    place_in_line, place_in_line IS NOT NULL, ${parent}, ${row}.detached IS TRUE, new_due,
    CASE new_due WHEN 'ready' THEN ${NOW} WHEN 'running' THEN coalesce(${NOW} + ${row}.lease, 0) END
  ) RETURNING run_key INTO added_key;
  ${addEntries("added_key", "0", `${row}.entries`)}
  IF ${row}.labels IS NOT NULL THEN
    INSERT INTO rxfabric_metadata
    SELECT added_key, ordinality - 1, value ->> 0, value ->> 1, value ->> 2
    FROM json_array_elements(${row}.labels) WITH ORDINALITY;
  END IF;`;

type Extras = Along & Pick<NewRun, "tick"> & Pick<Commit, "takes" | "threadFiles">;

/** What a write has beside its own row. One that has any of it is never part of a group. */
export function alongOf(write: Extras): { row: object; bytes: Buffer | undefined } | undefined {
  const { memories = [], files = [], children = [], takes = [], threadFiles = [], tick } = write;
  const lists = [memories, files, children, takes, threadFiles];
  if (!tick && lists.every(({ length }) => length === 0)) return undefined;
  const packed = packFiles([files, threadFiles, ...children.map((one) => one.files ?? [])].flat());
  const row = {
    memories: memoryRows(memories),
    hashes: hashesOf(files),
    thread_hashes: hashesOf(threadFiles),
    places: packed?.places,
    tick: tick && scheduleRow(tick),
    takes: takes.map(({ runId, token, entry }) => ({ run_id: runId, token, entry })),
    taken_ids: takes.map(({ runId }) => runId),
    child_ids: children.map(({ runId }) => runId),
    child_locks: [...new Set(children.flatMap(({ lock }) => lock?.key ?? []))],
    children: children.map((child) => ({
      ...newRunRow({ ...child, threadId: null, status: "queued" }, child.entries),
      detached: child.detached,
      hashes: hashesOf(child.files),
    })),
  };
  return { row, bytes: packed?.bytes };
}

/** Sets `extra` to the `row` of `alongOf`, or to nulls. */
export const READ_ALONG = `
  SELECT * INTO extra FROM json_to_record(coalesce(item.along, '{}')) AS (
    memories json, hashes text[], thread_hashes text[], places json, tick json, takes json,
    taken_ids text[], child_ids text[], child_locks text[], children json
  );`;

/** Whether a child's id is that of another child, of its parent, or of a stored run. */
export const CHILD_ID_IS_TAKEN = `(
  (SELECT count(DISTINCT id) FROM unnest(extra.child_ids || item.run_id) id)
    <= cardinality(extra.child_ids)
  OR EXISTS (SELECT FROM rxfabric_runs WHERE run_id = ANY (extra.child_ids))
)`;

export const ADD_CHILDREN = `
  FOR child IN
    SELECT * FROM json_to_recordset(extra.children) AS (${NEW_RUN_COLUMNS}, hashes text[])
  LOOP
    ${insertRun("child", "false", "item.run_id")}
    ${addReferences("added_key", "NULL", "child.hashes")}
  END LOOP;`;

/** Comes last in a write, for the order of locks. */
export const addSharedData = (runKey: string, threadId: string): string => `
  ${addReferences(runKey, threadId, "extra.hashes")}
  ${addToMemories("extra.memories")}
  ${settleFiles("extra.places", "_bytes")}`;
