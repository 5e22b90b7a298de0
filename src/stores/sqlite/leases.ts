import { dueBy, type Due } from "../../durable/store/rules.js";
import type {
  Claim,
  DueQuery,
  DueRule,
  Lease,
  LeasedRun,
  RunRecord,
} from "../../durable/store/store.js";
import { MAY_FALL_DUE, MAY_FALL_DUE_ON_QUEUE } from "../sql.js";
import type { Connection } from "./connection.js";
import { SELECT_RECORDS, selectRecords, sqlLimit } from "./records.js";
import type { Signs } from "./signs.js";
import { anyText, bytesOf, type Bytes } from "./text.js";

/** The rule of `fitsVersion`, for a parameter that `versionsOf` fills. */
const fitsVersion = (versions: string) => `(
  ${versions} IS NULL OR version IS NULL OR owes_follow_up
  OR version IN (SELECT value FROM json_each(${versions}))
)`;
const versionsOf = ({ versions }: DueRule) => (versions ? JSON.stringify(versions) : null);

/**
 * Takes a graph or queue, a limit, the latest times for a timer and for a lease, the dead signs and
 * the versions.
 * A dead process's lease counts as having expired at its run's last commit.
 */
function selectDue(index: string, scope: string): string {
  const first = (condition: string) => `SELECT * FROM (
    SELECT run_key, due_at FROM runs INDEXED BY ${index}
    WHERE ${scope} AND ${condition} AND ${fitsVersion("?6")} ORDER BY due_at, run_key LIMIT ?2
  )`;
  return `${SELECT_RECORDS} (
    ${first("due = 'ready'")} UNION ALL
    ${first("due = 'timer' AND due_at <= ?3")} UNION ALL
    ${first("due = 'running' AND due_at <= ?4")} UNION ALL
    SELECT run_key, updated_at FROM json_each(?5) AS dead CROSS JOIN runs INDEXED BY runs_by_sign
    WHERE sign = dead.value AND ${scope} AND due_at > ?4 AND ${fitsVersion("?6")}
    ORDER BY due_at, run_key LIMIT ?2
  ) AS first CROSS JOIN runs USING (run_key) ORDER BY first.due_at, first.run_key`;
}

const DUE_OF_GRAPH = selectDue("due_runs", `${MAY_FALL_DUE} AND graph = ?1`);
const DUE_ON_QUEUE = selectDue("due_on_queue", `${MAY_FALL_DUE_ON_QUEUE} AND queue = ?1`);

/** Hops through the index from each sign to the next, however many runs have it. */
const SELECT_SIGNS = `
  WITH RECURSIVE signs (last) AS (
    SELECT min(sign) FROM runs WHERE sign IS NOT NULL
    UNION ALL
    SELECT (SELECT min(sign) FROM runs WHERE sign > last) FROM signs WHERE last IS NOT NULL
  )
  SELECT last AS sign FROM signs WHERE last IS NOT NULL`;

/** Finds runs by the ids in a JSON list. */
const NAMED = "run_id IN (SELECT value FROM json_each(?))";

/** The signs of the processes that have died with leases. */
function deadSigns(db: Connection, signs: Signs): number[] {
  const rows = db.all<{ sign: number }>(SELECT_SIGNS);
  return rows.map(({ sign }) => sign).filter((sign) => signs.isDead(sign));
}

export function due(db: Connection, signs: Signs, query: DueQuery): RunRecord[] {
  const { timer, running } = dueBy(query, Date.now());
  const dead = JSON.stringify(query.recover ? deadSigns(db, signs) : []);
  const rule = [sqlLimit(query.limit), timer, running, dead, versionsOf(query)];
  return "queue" in query
    ? selectRecords(db, DUE_ON_QUEUE, query.queue, ...rule)
    : selectRecords(db, DUE_OF_GRAPH, query.graph, ...rule);
}

interface Candidate {
  readonly runId: Bytes;
  readonly kind: Bytes;
  readonly at: number;
  readonly sign: number | null;
}

/** The ids of the runs that a claim would take. */
export function claimable(db: Connection, signs: Signs, request: Claim): string[] {
  const candidates = db.all<Candidate>(
    `SELECT ${bytesOf("run_id")} AS runId, ${bytesOf("due")} AS kind, due_at AS at, sign
     FROM runs WHERE ${NAMED} AND due IS NOT NULL AND NOT owes_follow_up AND ${fitsVersion("?2")}`,
    JSON.stringify(request.runIds),
    versionsOf(request),
  );
  const latest = dueBy(request, Date.now());
  const holders = new Set(request.recover ? candidates.map(({ sign }) => sign) : []);
  const dead = [...holders].filter((sign) => sign !== null && signs.isDead(sign));
  return candidates
    .filter(
      ({ kind, at, sign }) => at <= latest[anyText(kind) as Due["kind"]] || dead.includes(sign),
    )
    .map(({ runId }) => anyText(runId));
}

export function claim(db: Connection, signs: Signs, request: Claim): RunRecord[] {
  const runIds = claimable(db, signs, request);
  const named = JSON.stringify(runIds);
  db.run(
    `UPDATE runs SET recoveries = recoveries + (status = 'running'), status = 'running',
       wake_at = NULL, updated_at = ?, version = coalesce(version, iif(length = 1, ?, NULL))
     WHERE ${NAMED}`,
    Date.now(),
    request.version ?? null,
    named,
  );
  for (const runId of runIds) grant(db, signs, runId, request.lease);
  return selectRecords(db, `${SELECT_RECORDS} runs WHERE ${NAMED} ORDER BY run_key`, named);
}

/** Gives a running run's lease to an owner in this process. */
export function grant(db: Connection, signs: Signs, runId: string, lease: Lease): void {
  db.run(
    `UPDATE runs SET fence = fence + 1, owner = ?, sign = ?, due = 'running', due_at = ?
     WHERE run_id = ?`,
    ...[lease.owner, signs.own(), expiryOf(lease), runId],
  );
}

export function renew(db: Connection, signs: Signs, runIds: readonly string[], lease: Lease): void {
  db.run(
    `UPDATE runs SET sign = ?, due_at = ? WHERE ${NAMED} AND +owner = ?`,
    ...[signs.own(), expiryOf(lease), JSON.stringify(runIds), lease.owner],
  );
}

const expiryOf = ({ length }: Lease) => Date.now() + Math.ceil(length);

/** As one row, since the driver takes far longer over a row than SQLite does. */
export function leased(db: Connection, owner: string): LeasedRun[] {
  const runs = "json_group_array(json_object('runId', run_id, 'inboxLength', inbox_length))";
  const sql = `SELECT ${bytesOf(runs)} AS runs FROM runs WHERE owner = ?`;
  return JSON.parse(anyText(db.all<{ runs: Bytes }>(sql, owner)[0]!.runs)) as LeasedRun[];
}
