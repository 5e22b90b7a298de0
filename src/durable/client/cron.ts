import { Cron } from "croner";
import { GraphError } from "../../shared/graph-error.js";
import { messageOf, sketch } from "../../shared/wording.js";

const MAX_LENGTH = 1000;
const FULL_NAME =
  /\b(?:(?:sun|mon|tues|wednes|thurs|fri|satur)day|tues|thurs?|sept|january|february|march|april|june|july|august|(?:septem|octo|novem|decem)ber)\b/gi;

/** The times at which a cron line falls due in a time zone, in epoch milliseconds. */
export class Ticks {
  private readonly pattern: Cron;

  /** Throws `INVALID_OPTION` if either is not what it should be. */
  constructor(line: string, timeZone: string) {
    checkTimeZone(timeZone);
    const fields = fieldsOf(line);
    try {
      this.pattern = new Cron(fields.join(" "), {
        timezone: timeZone,
        // Steps from a number, such as 5/15.
        sloppyRanges: true,
        // Else "30 2,14 * * *" would lose a tick to one change of the clocks, and gain one at the other.
        fixedTimeRule: "no-wildcard",
      });
    } catch (error) {
      throw badLine(line, messageOf(error).replace(/^CronPattern: |\.$/g, ""));
    }
    if (!this.pattern.nextRun()) throw badLine(line, "no date fits it");
  }

  /** The first tick that is later than this time. */
  after(time: number): number {
    return this.pattern.nextRun(new Date(time))?.getTime() ?? Number.MAX_SAFE_INTEGER;
  }

  /** The last tick up to `now`, given one that is no later. It takes no longer for years of ticks. */
  latest(known: number, now: number): number {
    let tick = known;
    let limit = now;
    while (this.after(tick) <= now) {
      const middle = Math.floor((tick + limit) / 2);
      const found = this.after(middle);
      if (found <= now) tick = found;
      else limit = middle;
    }
    return tick;
  }
}

function checkTimeZone(timeZone: string): void {
  try {
    new Intl.DateTimeFormat("en", { timeZone });
  } catch {
    const message = `schedule(): timeZone must be the name of a time zone, such as "Europe/Lisbon", but is ${sketch(timeZone)}.`;
    throw new GraphError("INVALID_OPTION", message);
  }
}

/** Croner also takes a date or a seventh field, and no name in full. */
function fieldsOf(line: string): string[] {
  if (line.length > MAX_LENGTH) throw badLine(line, `it has more than ${MAX_LENGTH} characters`);
  if (line.includes(":")) throw badLine(line, "a field has no colon");
  const fields = line
    .trim()
    .replace(/\s*,\s*/g, ",")
    .replace(FULL_NAME, (name) => name.slice(0, 3))
    .split(/\s+/);
  const isNickname = fields.length === 1 && fields[0]!.startsWith("@");
  if (isNickname || fields.length === 5 || fields.length === 6) return fields;
  throw badLine(line, "it needs five fields, or six with the seconds first");
}

const badLine = (line: string, why: string): GraphError =>
  new GraphError(
    "INVALID_OPTION",
    `schedule(): cron must be a cron line, such as "0 7 * * 1-5" or "@daily", but is ${sketch(line)}: ${why}.`,
  );
