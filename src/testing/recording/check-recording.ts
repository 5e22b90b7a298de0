import * as z from "zod/mini";
import type { Recording } from "../../durable/read/recording.js";
import { GraphError } from "../../shared/graph-error.js";
import { isPlainObject, isPromiseLike } from "../../shared/plain.js";
import { pathText, sketch } from "../../shared/wording.js";

const values = z.custom(isPlainObject);
const time = z.number();
const maybeTime = z.optional(time);
const writes = z.array(z.object({ time, delta: values }));
const routes = z.array(z.object({ to: z.string(), sent: z.optional(values) }));
const waits = z.array(
  z.object({
    id: z.string(),
    attempt: z.number(),
    startedAt: time,
    endedAt: maybeTime,
    resumedAt: maybeTime,
  }),
);
const place = {
  node: z.string(),
  path: z.array(z.string()),
  stepId: z.string(),
  pathAttempts: z.array(z.number()),
  compensates: z.optional(z.string()),
};

/** What a replay depends on. */
const RECORDING = z.object({
  runId: z.string(),
  status: z.string(),
  startedAt: maybeTime,
  haltedAt: maybeTime,
  duration: time,
  limits: values,
  from: values,
  input: values,
  updates: writes,
  steers: z.optional(z.array(z.object({ id: z.string(), time, delta: values }))),
  starts: z.array(z.object({ ...place, defaults: values, routes })),
  steps: z.array(
    z.object({
      ...place,
      status: z.enum(["done", "failed", "unfinished"]),
      startedAt: time,
      endedAt: maybeTime,
      attemptStartedAt: time,
      recalls: z.optional(z.array(z.object({ name: z.string(), key: z.string(), state: values }))),
      steered: z.optional(z.number()),
      writes,
      routes,
      questions: waits,
      waits,
      failedAttempts: z.array(z.object({ attempt: z.number(), startedAt: time, endedAt: time })),
    }),
  ),
});

/** The way to the first part that is missing or wrong, if one is. */
export const faultIn = (recording: unknown): readonly PropertyKey[] | undefined =>
  z.safeParse(RECORDING, recording).error?.issues[0]!.path;

export function checkRecording(caller: string, given: unknown): asserts given is Recording {
  const fault = faultIn(given);
  if (!fault) return;
  const why =
    fault.length > 0 && !isPromiseLike(given)
      ? `recording${pathText(fault)} is missing or wrong`
      : `expected a recording, but got ${sketch(given)}`;
  const advice = "Pass what record() or readRun() resolves to, or what decodeRecording() gives.";
  throw new GraphError("INVALID_OPTION", `${caller}: ${why}. ${advice}`);
}
