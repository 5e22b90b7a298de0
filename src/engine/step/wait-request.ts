import { asyncScheduler } from "rxjs";
import { planIn, type Plan } from "../../plan/plan.js";
import { deepCopy } from "../../shared/content.js";
import * as is from "../../shared/options.js";
import { sketch } from "../../shared/wording.js";
import { isSchema, type ZodSchema } from "../../state/schema.js";
import { failure, raise, siteText, type Site } from "../model/failures.js";
import type { Wait } from "../model/wait.js";

/** What a node has asked to wait for, checked. */
export interface WaitRequest extends Pick<
  Wait,
  "kind" | "key" | "value" | "name" | "began" | "until"
> {
  /** Whether a sleep was given a date. */
  readonly isDate?: boolean;
  readonly schema?: ZodSchema | undefined;
}

const METHODS: Partial<Record<Wait["kind"], string>> = {
  question: "interrupt",
  notice: "waitFor",
  sleep: "sleep",
  child: "spawn",
};

/** A call of `once`, checked. */
export interface EffectRequest {
  readonly key: string;
  readonly effect: () => unknown;
  readonly mayRepeat: boolean;
}

/** The last moment that a `Date` can hold. */
const END_OF_TIME = 8.64e15;

const isDuration = (ms: unknown): ms is number => typeof ms === "number" && ms >= 0;

const SLEEP_OPTIONS = { key: is.aName };
const WAIT_OPTIONS = {
  ...SLEEP_OPTIONS,
  schema: is.expect("a zod 4 schema", isSchema),
  timeout: is.expect("milliseconds from 0", isDuration),
};

export function questionRequest(site: Site, value: unknown, options: unknown): WaitRequest {
  // As in `questions.map(ctx.interrupt)`, which passes an index.
  const given = typeof options === "number" ? undefined : options;
  return { kind: "question", value: deepCopy(value), ...settingsOf(site, "interrupt", given) };
}

export function noticeRequest(site: Site, name: unknown, options: unknown): WaitRequest {
  if (is.aName.accepts(name)) {
    return { kind: "notice", name: name as string, ...settingsOf(site, "waitFor", options) };
  }
  throw refusal(site, `waitFor() takes the name of a notice, but got ${sketch(name)}.`);
}

export function sleepRequest(site: Site, time: unknown, options: unknown): WaitRequest {
  const began = asyncScheduler.now();
  const isDate = time instanceof Date;
  const until = endOfSleep(began, time);
  if (until !== undefined) {
    return {
      ...settingsOf(site, "sleep", options, SLEEP_OPTIONS),
      kind: "sleep",
      began,
      until,
      isDate,
    };
  }
  const got = isDate ? "an invalid Date" : sketch(time);
  throw refusal(site, `sleep() takes finite milliseconds from 0, or a Date, but got ${got}.`);
}

/** Nothing if the time is invalid, or never comes. */
function endOfSleep(began: number, time: unknown): number | undefined {
  if (time instanceof Date) return Number.isNaN(time.getTime()) ? undefined : time.getTime();
  return isDuration(time) ? after(began, time) : undefined;
}

export function effectRequest(
  site: Site,
  key: unknown,
  effect: unknown,
  options: unknown = {},
): EffectRequest {
  if (typeof key !== "string" || typeof effect !== "function") {
    const got = `${sketch(key)} and ${sketch(effect)}`;
    throw refusal(site, `once() takes a string and a function, but got ${got}.`);
  }
  const [fault] = is.optionFaults(() => "once()", options, { repeat: is.aBoolean });
  if (fault) throw refusal(site, fault);
  const { repeat = true } = options as { repeat?: boolean };
  return { key, effect: effect as () => unknown, mayRepeat: repeat };
}

/** Checks the key and the graph of a `call` or a `spawn`. */
export function planOfCall(site: Site, method: string, key: unknown, graph: unknown): Plan {
  const plan = planIn(graph);
  if (plan && is.aName.accepts(key)) return plan;
  const got = `${sketch(key)} and ${sketch(graph)}`;
  throw refusal(site, `${method}() takes a key and a built graph, but got ${got}.`);
}

function settingsOf(
  site: Site,
  method: string,
  options: unknown = {},
  expected: is.Expectations = WAIT_OPTIONS,
) {
  const [fault] = is.optionFaults(() => `${method}()`, options, expected);
  if (fault) throw refusal(site, fault);
  const { key, schema, timeout } = options as WaitRequest & { timeout?: number };
  const began = asyncScheduler.now();
  return { key, schema, began, until: after(began, timeout ?? Infinity) };
}

/** Nothing for a time that never comes. */
function after(began: number, ms: number): number | undefined {
  const time = Math.ceil(began + ms);
  return time <= END_OF_TIME ? time : undefined;
}

export const refusal = (site: Site, why: string) =>
  raise(failure("INVALID_OPTION", `In ${siteText(site)}, ${why}`, site));

export function notAwaited(site: Site, { kind }: WaitRequest) {
  const method = METHODS[kind];
  const why = `${method}() was never awaited, so the node did not wait. Write await ctx.${method}(…), or call it only where it is needed.`;
  return refusal(site, why);
}
