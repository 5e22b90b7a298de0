import { v4 as uuid } from "uuid";
import type {
  MemoryFold,
  MemoryId,
  MemoryLog,
  MemoryWrite,
  ScheduleWrite,
  StoredSchedule,
} from "../shared-data.js";

interface Log {
  readonly token: string;
  readonly entries: string[];
  length: number;
  revision?: string;
}

/** No id has a NUL. */
const keyOf = ({ name, key }: MemoryId): string => `${name}\0${key}`;

/** The memories of a memory store. */
export class MemoryLogs {
  private readonly logs = new Map<string, Log>();

  read(id: MemoryId): MemoryLog | undefined {
    const log = this.logs.get(keyOf(id));
    return log && { ...log, entries: [...log.entries] };
  }

  allows({ revision, ...id }: MemoryWrite): boolean {
    return !revision || revision.expect === (this.logs.get(keyOf(id))?.revision ?? null);
  }

  add(write: MemoryWrite): void {
    const log: Log = this.logs.get(keyOf(write)) ?? { token: uuid(), length: 0, entries: [] };
    log.entries.push(write.entry);
    log.length++;
    if (write.revision) log.revision = write.revision.next;
    this.logs.set(keyOf(write), log);
  }

  fold(fold: MemoryFold): void {
    const log = this.logs.get(keyOf(fold));
    if (log?.token !== fold.token || fold.length > log.length) return;
    const replaced = log.entries.length - (log.length - fold.length);
    if (replaced > 1) log.entries.splice(0, replaced, fold.entry);
  }

  delete(id: MemoryId): boolean {
    return this.logs.delete(keyOf(id));
  }
}

/** The schedules of a memory store. */
export class MemorySchedules {
  private readonly byScope = new Map<string, Map<string, StoredSchedule>>();

  list(scope: string, dueBy = Infinity): StoredSchedule[] {
    const all = [...(this.byScope.get(scope)?.values() ?? [])];
    return all.filter(({ dueAt }) => dueAt <= dueBy).map((schedule) => ({ ...schedule }));
  }

  allows({ scope, name, expect }: ScheduleWrite): boolean {
    return (this.byScope.get(scope)?.get(name)?.text ?? null) === expect;
  }

  write({ scope, name, next }: ScheduleWrite): void {
    const schedules = this.byScope.get(scope) ?? new Map<string, StoredSchedule>();
    if (next) schedules.set(name, { scope, name, text: next.text, dueAt: next.dueAt });
    else schedules.delete(name);
    this.byScope.set(scope, schedules);
  }
}
