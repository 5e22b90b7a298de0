// A write to a schedule holds the stripe of its digest.
import type { ScheduleWrite } from "../../durable/store/shared-data.js";
import { lock, stripe, type Definition } from "./plpgsql.js";
import { literal } from "./script.js";
import { digestOf } from "../sql.js";

export const scheduleRow = ({ scope, name, expect, next }: ScheduleWrite): object => ({
  digest: digestOf([scope, name]),
  scope,
  name,
  expect,
  text: next?.text,
  // JSON has no infinite numbers.
  due_at: next && String(next.dueAt),
});

/** `row` is the JSON of a `scheduleRow`. */
export const scheduleAllows = (row: string): string => `
  (SELECT text FROM rxfabric_schedules WHERE digest = ${row} ->> 'digest')
  IS NOT DISTINCT FROM ${row} ->> 'expect'`;

export const writeSchedule = (row: string): string => `
  DELETE FROM rxfabric_schedules WHERE digest = ${row} ->> 'digest';
  INSERT INTO rxfabric_schedules
  SELECT * FROM json_to_record(${row}) AS (digest text, scope text, name text, text text, due_at float8)
  WHERE text IS NOT NULL;`;

export const WRITE_SCHEDULE: Definition = {
  parameters: "_row json",
  body: `
    ${lock(stripe("_row ->> 'digest'"))}
    IF ${scheduleAllows("_row")} THEN ${writeSchedule("_row")} ELSE outcome := 'conflict'; END IF;`,
};

export const selectSchedules = (scope: string, dueBy = Infinity): string => `
  SELECT scope, name, text, due_at AS "dueAt" FROM rxfabric_schedules
  WHERE scope = ${literal(scope)} AND due_at <= ${literal(String(dueBy))}::float8`;
