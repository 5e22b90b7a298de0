import { GraphError } from "./graph-error.js";
import { didYouMean, quote, quoteAll, sketch } from "./wording.js";

/** What an option must be, as a test and in words. */
export interface Expectation {
  readonly wants: string;
  readonly accepts: (value: unknown) => boolean;
  readonly required?: boolean;
}

export type Expectations = Readonly<Record<string, Expectation>>;

/** Timers overflow beyond this, and would fire at once. */
export const MAX_DELAY = 2 ** 31 - 1;

export const expect = (wants: string, accepts: Expectation["accepts"]): Expectation => ({
  wants,
  accepts,
});

export const required = (expectation: Expectation): Expectation => ({
  ...expectation,
  required: true,
});

const wholeFrom = (least: number) =>
  expect(
    `a whole number from ${least}, or Infinity`,
    (value) => value === Infinity || (Number.isInteger(value) && (value as number) >= least),
  );

export const anything = expect("anything", () => true);
export const aFunction = expect("a function", (value) => typeof value === "function");
export const aBoolean = expect("true or false", (value) => typeof value === "boolean");
export const aName = expect("a string that is not empty", (v) => typeof v === "string" && v !== "");
export const anObject = expect("an object", (value) => typeof value === "object" && value !== null);
export const aCount = wholeFrom(0);
export const aLimit = wholeFrom(1);

export const aDelay = expect(
  `milliseconds from 0 to ${MAX_DELAY}`,
  (value) => typeof value === "number" && value >= 0 && value <= MAX_DELAY,
);

export const aTimeout = expect(
  `${aDelay.wants}, or Infinity`,
  (value) => value === Infinity || aDelay.accepts(value),
);

export const oneOf = (...choices: string[]): Expectation =>
  expect(`one of ${quoteAll(choices)}`, (value) => choices.includes(value as string));

export const someMiddleware = expect(
  "a list of middleware functions",
  (value) => Array.isArray(value) && [...value].every(aFunction.accepts),
);

export const LIMITS: Expectations = { maxTurns: aLimit, timeout: aTimeout, concurrency: aLimit };

/**
 * A sentence for each option that is unknown, missing or of the wrong kind. `where` is a function
 * because a large graph has many places, and nearly all are sound.
 */
export function optionFaults(
  where: () => string,
  options: unknown,
  expected: Expectations,
): string[] {
  if (!anObject.accepts(options)) {
    return [`${where()}: the options must be an object, but are ${sketch(options)}.`];
  }
  const given = options as Record<string, unknown>;
  const faults: string[] = [];
  for (const name of Object.keys(given)) {
    if (Object.hasOwn(expected, name)) continue;
    const names = Object.keys(expected);
    const hint = didYouMean(name, names) || ` It takes ${quoteAll(names)}.`;
    faults.push(`${where()}: there is no option ${quote(name)}.${hint}`);
  }
  for (const name in expected) {
    const { wants, accepts, required } = expected[name]!;
    const value = given[name];
    if (value === undefined ? !required : accepts(value)) continue;
    faults.push(`${where()}: ${name} must be ${wants}, but is ${sketch(value)}.`);
  }
  return faults;
}

export function checkOptions(where: string, options: unknown, expected: Expectations): void {
  const faults = optionFaults(() => where, options, expected);
  if (faults.length > 0) throw new GraphError("INVALID_OPTION", faults.join("\n"));
}
