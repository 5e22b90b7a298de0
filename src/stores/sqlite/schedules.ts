import type { ScheduleWrite, StoredSchedule } from "../../durable/store/shared-data.js";
import type { Connection } from "./connection.js";
import { anyText, bytesOf, type Bytes } from "./text.js";

const NAMED = "scope = ?1 AND name = ?2";

export function schedules(db: Connection, scope: string, dueBy = Infinity): StoredSchedule[] {
  const rows = db.all<{ name: Bytes; text: Bytes; dueAt: number }>(
    `SELECT ${bytesOf("name")} AS name, ${bytesOf("text")} AS text, due_at AS dueAt
     FROM schedules INDEXED BY due_schedules WHERE scope = ? AND due_at <= ?`,
    ...[scope, dueBy],
  );
  return rows.map((row) => ({ ...row, scope, name: anyText(row.name), text: anyText(row.text) }));
}

export function scheduleAllows(db: Connection, { scope, name, expect }: ScheduleWrite): boolean {
  const sql = `SELECT 1 WHERE (SELECT text FROM schedules WHERE ${NAMED}) IS ?3`;
  return db.all(sql, scope, name, expect).length > 0;
}

export function writeSchedule(db: Connection, write: ScheduleWrite) {
  const { scope, name, next } = write;
  if (!scheduleAllows(db, write)) return "conflict";
  if (next) {
    db.run("REPLACE INTO schedules VALUES (?, ?, ?, ?)", scope, name, next.text, next.dueAt);
  } else {
    db.run(`DELETE FROM schedules WHERE ${NAMED}`, scope, name);
  }
  return "ok";
}
