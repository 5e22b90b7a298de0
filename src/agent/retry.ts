import { GraphError } from "../shared/graph-error.js";
import type { Options } from "./options.js";

type Policy = NonNullable<Options["retry"]>;

const FIRST_DELAY = 2000;
/** A provider that asks for a longer wait gets the usual one, as from the SDK. */
const LONGEST_DELAY = 60_000;

const isRetryable = (error: unknown): boolean => Object(error).isRetryable === true;

function delayAsked(error: unknown): number {
  const { responseHeaders, cause } = Object(error);
  const headers: Record<string, string> = responseHeaders ?? Object(cause).responseHeaders ?? {};
  const after = headers["retry-after"] ?? "";
  const readings = [
    parseFloat(headers["retry-after-ms"] ?? ""),
    parseFloat(after) * 1000,
    Date.parse(after) - Date.now(),
  ];
  return readings.find((ms) => !Number.isNaN(ms)) ?? NaN;
}

/** Waiting helps only where the provider is in trouble. */
function backOff(attempt: number, error: unknown): number {
  if (!isRetryable(error)) return 0;
  const asked = delayAsked(error);
  if (asked >= 0 && asked < LONGEST_DELAY) return asked;
  return Math.min(FIRST_DELAY * 2 ** (attempt - 1), LONGEST_DELAY);
}

/** The `retry` of the node `model`. A policy that is unfit is left to `build()`. */
export function retryOf(given: Policy = { count: 2, when: isRetryable }): Policy {
  const { when = () => true, delay = backOff } = given;
  if (typeof when !== "function") return given;
  // No later attempt finds a package that is missing.
  const isHopeless = (error: unknown) =>
    error instanceof GraphError && error.code === "MISSING_PACKAGE";
  return { ...given, delay, when: (error) => !isHopeless(error) && when(error) };
}
