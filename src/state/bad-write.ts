import { brand } from "../shared/brand.js";
import { messageOf, pathText } from "../shared/wording.js";

/** A refused value. It gathers its path on the way up; the engine then adds who wrote it. */
export class BadWrite extends Error {
  static {
    brand(this, "BadWrite");
  }

  constructor(
    readonly reason: string,
    readonly keys: readonly PropertyKey[] = [],
    cause?: unknown,
  ) {
    super(keys.length > 0 ? `${pathText(keys).slice(1)}: ${reason}` : reason, { cause });
  }

  /** The error with `key` put before its path. One that is no `BadWrite` came from a schema or reducer. */
  static under(key: PropertyKey, error: unknown): BadWrite {
    return error instanceof BadWrite
      ? new BadWrite(error.reason, [key, ...error.keys], error.cause)
      : new BadWrite(`its reducer or schema threw: ${messageOf(error)}`, [key], error);
  }

  /** Like `map`, and an error gets the index of its item. */
  static mapItems<T>(items: readonly unknown[], parse: (item: unknown, at: number) => T): T[] {
    const parsed: T[] = [];
    try {
      for (const item of items) parsed.push(parse(item, parsed.length));
    } catch (error) {
      throw BadWrite.under(parsed.length, error);
    }
    return parsed;
  }
}
