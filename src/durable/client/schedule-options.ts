import * as is from "../../shared/options.js";
import type { Values } from "../../shared/plain.js";
import type { DeltaOf, StateDefinition } from "../../state/define-state.js";
import type { SubmitOptions } from "../option-types.js";
import { SEND_OPTIONS, anId, checkArgument } from "../options.js";

/** The options of `schedule`: when, and what each tick submits. */
export interface ScheduleOptions<
  State extends StateDefinition = StateDefinition<Values, Values>,
> extends Omit<SubmitOptions<State>, "runId" | "from" | "ifBusy"> {
  /** Five fields, six with the seconds first, or a name such as `@daily`. */
  readonly cron: string;
  /** Such as `"Europe/Lisbon"`. `"UTC"` by default. */
  readonly timeZone?: string | undefined;
  /** The input of each run. Empty by default. */
  readonly input?: DeltaOf<State> | undefined;
}

/** A stored schedule, with the options that it was given. Times are epoch milliseconds. */
export interface Schedule<
  State extends StateDefinition = StateDefinition<Values, Values>,
> extends ScheduleOptions<State> {
  readonly name: string;
  readonly timeZone: string;
  /** Its next tick. One in the past is still to be caught up. */
  readonly nextAt: number;
  /** The last tick that made a run, and that run. */
  readonly lastAt?: number | undefined;
  readonly lastRunId?: string | undefined;
}

const { runId: _runId, ifBusy: _ifBusy, ...OF_EACH_RUN } = SEND_OPTIONS;

const isString = (value: unknown) => typeof value === "string";

const SCHEDULE_OPTIONS = {
  cron: is.required(is.expect('a cron line, such as "0 7 * * 1-5" or "@daily"', isString)),
  timeZone: is.expect('the name of a time zone, such as "Europe/Lisbon"', isString),
  input: is.anything,
  threadId: anId,
  ...OF_EACH_RUN,
};

export const checkScheduleName = (name: unknown): void =>
  checkArgument("A schedule's name", name, anId);

export function checkSchedule(name: unknown, options: unknown): void {
  checkScheduleName(name);
  is.checkOptions("schedule()", options, SCHEDULE_OPTIONS);
}
