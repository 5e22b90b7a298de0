// `create` and `append`, whose procedures take a list of writes, so that those which coincide share
// a round trip and a flush. In a group, a write whose lock is taken gets the outcome null. It is then
// sent again, alone and with `_may_wait`, so one run cannot hold the others up.
import { turnLimit } from "../durable/store/rules.js";
import type { Commit, NewRun, Store } from "../durable/store/store.js";
import { inGroups } from "./postgres-groups.js";
import {
  addThreadEntry,
  isHeld,
  lock,
  lockRun,
  newRunLock,
  NOW,
  SCHEDULE,
  threadLock,
  tryLock,
  type Definition,
} from "./postgres-plpgsql.js";
import { whole } from "./postgres-script.js";
import { digestOf, HOLDING } from "./sql.js";

type Outcome = "ok" | "conflict" | "thread-busy";

/** A write with more text than this gains nothing from company, and would hold the others up. */
const MOST_TEXT = 16_384;

/** The writes as rows named `given`, each with its `place` in the list, counted from 1. */
const givenRows = (columns: string) => `
  ROWS FROM (json_to_recordset(_writes) AS (${columns}))
  WITH ORDINALITY AS given (${columns.replace(/(\w+) [\w[\]]+/g, "$1")}, place)`;

const forGroups = (body: string): Definition => ({
  parameters: "_writes json, _count integer, _may_wait boolean",
  variables: `
    item record;
    waits boolean;
    outcomes text[] := array_fill(NULL::text, ARRAY[_count]);`,
  body: `${body} outcome := to_json(outcomes);`,
});

const addEntries = (from: string) => `
  INSERT INTO rxfabric_entries SELECT run.run_key, ${from} + ordinality - 1, entry
  FROM unnest(item.entries) WITH ORDINALITY AS entry;`;

const NEW_RUNS = givenRows(`
  run_id text, token text, thread_id text, queue text, status text, entries text[], graph text,
  labels json, turn_limit bigint, owner text, lease bigint`);

function newRunRow(run: NewRun, entries: readonly string[]) {
  const labels = Object.entries(run.metadata ?? {}).map((label) => [...label, digestOf(label)]);
  const lease = run.status === "running" ? run.lease : undefined;
  return {
    run_id: run.runId,
    token: run.token,
    thread_id: run.threadId,
    queue: run.queue,
    status: run.status,
    entries,
    graph: run.graph,
    labels: labels.length > 0 ? labels : undefined,
    turn_limit: whole(turnLimit(run)),
    owner: lease?.owner,
    lease: lease && whole(lease.length),
  };
}

export const CREATE = forGroups(`
  FOR item IN SELECT * FROM ${NEW_RUNS} LOOP
    IF _may_wait THEN
      ${lock(threadLock("item.thread_id"))}
      ${lock(newRunLock("item.run_id"))}
    ELSE
      CONTINUE WHEN NOT (
        ${tryLock(threadLock("item.thread_id"))} AND ${tryLock(newRunLock("item.run_id"))}
      );
    END IF;
    IF EXISTS (SELECT FROM rxfabric_runs WHERE run_id = item.run_id) THEN
      outcomes[item.place] := 'conflict';
      CONTINUE;
    END IF;
    waits := false;
    IF item.thread_id IS NOT NULL AND item.status IN ${HOLDING} THEN
      waits := ${isHeld("item.thread_id")};
    END IF;
    IF waits THEN
      outcomes[item.place] := 'thread-busy';
      CONTINUE WHEN item.turn_limit <= (
        SELECT count(*) FROM rxfabric_runs WHERE thread_id = item.thread_id AND awaits_turn
      );
    END IF;

    new_due := CASE
      WHEN item.status = 'running' THEN 'running'
      WHEN item.status = 'queued' AND NOT waits THEN 'ready'
    END;
    INSERT INTO rxfabric_runs (
      run_id, token, thread_id, queue, status, length, graph, awaits_turn, owner, fence, due, due_at
    ) VALUES (
      item.run_id, item.token, item.thread_id, item.queue, item.status, cardinality(item.entries),
      item.graph, waits, item.owner, (item.owner IS NOT NULL)::integer, new_due,
      CASE new_due WHEN 'ready' THEN ${NOW} WHEN 'running' THEN coalesce(${NOW} + item.lease, 0) END
    ) RETURNING run_key INTO run;
    ${addEntries("0")}
    IF item.labels IS NOT NULL THEN
      INSERT INTO rxfabric_metadata
      SELECT run.run_key, ordinality - 1, value ->> 0, value ->> 1, value ->> 2
      FROM json_array_elements(item.labels) WITH ORDINALITY;
    END IF;
    outcomes[item.place] := 'ok';
  END LOOP;`);

const COMMITS = givenRows(`
  run_id text, token text, fence bigint, inbox_length bigint, length bigint, statuses text[],
  status text, entries text[], thread_entry text, wake_at bigint, seen integer, taken integer,
  clears boolean, owner text, lease bigint`);

function commitRow(runId: string, commit: Commit) {
  const { expect, status, wakeAt, inbox } = commit;
  const lease = status === "running" ? commit.lease : undefined;
  return {
    run_id: runId,
    token: commit.token,
    fence: commit.fence,
    inbox_length: commit.inboxLength,
    length: typeof expect === "number" ? expect : undefined,
    statuses: typeof expect === "number" ? undefined : expect,
    status,
    entries: commit.entries,
    thread_entry: commit.threadEntry,
    wake_at: status === "paused" && wakeAt !== undefined ? whole(wakeAt) : undefined,
    seen: inbox?.seen,
    taken: inbox?.taken,
    clears: commit.clearsRecoveries,
    owner: lease?.owner,
    lease: lease && whole(lease.length),
  };
}

/** The rule of `conditionsHold`. */
const conditionsHold = (run: string, commit: string) => `
  (${run}.length = ${commit}.length OR ${run}.status = ANY (${commit}.statuses))
  AND ${run}.token = coalesce(${commit}.token, ${run}.token)
  AND ${run}.fence = coalesce(${commit}.fence, ${run}.fence)
  AND ${run}.inbox_length = coalesce(${commit}.inbox_length, ${run}.inbox_length)`;

/**
 * Most commits are steps, which leave a running run running. One statement stores them all, of each
 * run the first. It needs no thread's lock, and sets no column that an index or a trigger watches.
 * The `|| ''` keeps the planner from looking for a run among all that are running.
 */
const APPEND_STEPS = `
  WITH steps AS MATERIALIZED (
    SELECT DISTINCT ON (held.run_key) held.run_key, held.length AS start, given.*
    FROM ${COMMITS}, LATERAL (
      SELECT run_key, length FROM rxfabric_runs stored
      WHERE run_id = given.run_id AND status || '' = 'running' AND ${conditionsHold("stored", "given")}
      FOR UPDATE SKIP LOCKED
    ) held
    WHERE given.status = 'running' AND given.owner IS NULL AND given.thread_entry IS NULL
    ORDER BY held.run_key, given.place
  ), lengthened AS (
    UPDATE rxfabric_runs stored
    SET length = start + cardinality(entries), stepped_at = clock_timestamp(),
      inbox_seen = coalesce(seen, inbox_seen), inbox_taken = coalesce(taken, inbox_taken),
      recoveries = CASE WHEN clears THEN 0 ELSE recoveries END
    FROM steps WHERE stored.run_key = steps.run_key
  ), added AS (
    INSERT INTO rxfabric_entries SELECT run_key, start + ordinality - 1, entry
    FROM steps, unnest(entries) WITH ORDINALITY AS entry
  )
  SELECT array_agg(CASE WHEN place = ANY (ARRAY(SELECT place FROM steps)) THEN 'ok' END)
  INTO outcomes FROM generate_series(1, _count) place;`;

const APPEND_ONE = `
  IF _may_wait THEN
    ${lockRun("item.run_id")}
  ELSE
    SELECT * INTO run FROM rxfabric_runs WHERE run_id = item.run_id FOR UPDATE SKIP LOCKED;
    CONTINUE WHEN NOT FOUND OR NOT ${tryLock(threadLock("run.thread_id"))};
  END IF;
  IF (${conditionsHold("run", "item")}) IS NOT TRUE THEN
    outcomes[item.place] := 'conflict';
    CONTINUE;
  END IF;
  waits := run.awaits_turn AND item.status = 'queued';
  IF item.status IN ${HOLDING} AND NOT waits AND (run.awaits_turn OR run.status NOT IN ${HOLDING}) THEN
    outcomes[item.place] := 'thread-busy';
    CONTINUE WHEN ${isHeld("run.thread_id")};
  END IF;

  run.status := item.status;
  run.awaits_turn := waits;
  run.wake_at := item.wake_at;
  run.inbox_seen := coalesce(item.seen, run.inbox_seen);
  ${SCHEDULE}
  UPDATE rxfabric_runs
  SET status = run.status, length = length + cardinality(item.entries),
    updated_at = clock_timestamp(), awaits_turn = waits, wake_at = run.wake_at,
    inbox_seen = run.inbox_seen, inbox_taken = coalesce(item.taken, inbox_taken),
    due = run.due, due_at = coalesce(${NOW} + item.lease, run.due_at),
    owner = CASE WHEN run.status = 'running' THEN coalesce(item.owner, owner) END,
    fence = fence + (item.owner IS NOT NULL)::integer,
    recoveries = CASE WHEN item.clears OR run.status <> 'running' THEN 0 ELSE recoveries END,
    cancelling = cancelling AND run.status IN ${HOLDING}
  WHERE run_key = run.run_key;
  ${addEntries("run.length")}
  IF item.thread_entry IS NOT NULL AND run.thread_id IS NOT NULL THEN
    ${addThreadEntry("run.thread_id", "item.thread_entry", false)}
  END IF;
  outcomes[item.place] := 'ok';`;

export const APPEND = forGroups(`
  IF NOT _may_wait THEN ${APPEND_STEPS} END IF;
  IF array_position(outcomes, NULL) IS NOT NULL THEN
    FOR item IN SELECT * FROM ${COMMITS} WHERE outcomes[place] IS NULL LOOP ${APPEND_ONE} END LOOP;
  END IF;`);

/** The store's `create` and `append`, given the way to call their procedures. */
export function groupCommits(
  call: (procedure: "create" | "append", ...args: unknown[]) => Promise<string>,
): Pick<Store, "create" | "append"> {
  function writer(procedure: "create" | "append") {
    async function send(writes: readonly string[], mayWait: boolean) {
      const outcomes = await call(procedure, `[${writes.join(",")}]`, writes.length, mayWait);
      return JSON.parse(outcomes) as (Outcome | null)[];
    }
    const sendInGroup = inGroups((writes: readonly string[]) => send(writes, false));

    return async (row: object): Promise<Outcome> => {
      const write = JSON.stringify(row);
      const outcome = write.length <= MOST_TEXT ? await sendInGroup(write) : null;
      return outcome ?? (await send([write], true))[0]!;
    };
  }

  const create = writer("create");
  const append = writer("append");
  return {
    create: (run, entries) => create(newRunRow(run, entries)),
    append: (runId, commit) => append(commitRow(runId, commit)),
  };
}
