import fc from "fast-check";
import { expect, test } from "vitest";
import * as z from "zod";
import * as mini from "zod/mini";
import { replace } from "rxfabric";
import { chain } from "./helpers.js";

/** The number that refinements refuse. It changes between writes, as a clock or a blocklist would. */
let banned;
const isAllowed = (value) => value !== banned;
const lacksBanned = (value) => !JSON.stringify(value ?? null).includes(String(banned));

const digit = fc.integer({ min: 0, max: 9 });
const word = fc.constantFrom("a", " b ", "cd");
const keyed = (keys) => fc.record(keys, { requiredKeys: [], noNullPrototype: true });

/** A kind is a schema with an arbitrary for values that mostly fit it. */
const kind = (schema, values) => ({ schema, values });

// prettier-ignore
function kindsOf(z) {
  const orDefault = z._default;
  const then = (schema, change) => z.pipe(schema, z.transform(change));
  const maybe = (values, empty?) => fc.option(values, { nil: empty, freq: 4 });
  const listOf = (values) => fc.array(values, { minLength: 1, maxLength: 3 });
  const recordOf = (values, ...keys) =>
    fc.dictionary(fc.constantFrom(...keys), values, { minKeys: 1, noNullPrototype: true });
  const pair = (a, b, more = { extra: digit }) => fc.record({ a: a.values, b: b.values, ...more }, { requiredKeys: ["a", "b"], noNullPrototype: true });

  const leaf = fc.oneof(
    { weight: 3, arbitrary: fc.constantFrom(
      kind(z.number(), digit),
      kind(z.coerce.string(), digit),
      kind(z.any(), fc.oneof(digit, listOf(keyed({ a: digit })))),
      kind(z.json(), recordOf(listOf(digit), "a", "b")),
      // Each of these three gives what it would refuse or change the next time.
      kind(orDefault(z.number().check(z.gte(0)), -1), maybe(digit)),
      kind(orDefault(z.object({ a: orDefault(z.number(), 1) }), {}), maybe(keyed({ a: digit }))),
      kind(z.union([z.strictObject({ a: z.optional(z.number()), b: orDefault(z.number(), 2) }), z.object({ a: z.optional(z.number()) })]), keyed({ a: digit, c: digit })),
    ) },
    { weight: 1, arbitrary: fc.constantFrom(
      kind(z.string().check(z.trim()), word),
      kind(z.number().check(z.refine(isAllowed)), digit),
      kind(z.number().check(z.overwrite((n) => Math.min(n, banned))), digit),
      kind(z.custom(isAllowed), digit),
      kind(z.catch(z.number().check(z.lte(4)), () => banned), digit),
      kind(then(z.number(), (n) => n + 1), digit),
      kind(then(z.number(), (n) => (n === banned ? 0 : n)), digit),
    ) },
  );

  const around = [
    (a) => kind(z.array(a.schema), listOf(a.values)),
    (a) => kind(z.array(a.schema).check(z.maxLength(3)), listOf(a.values)),
    (a) => kind(z.array(a.schema).check(z.overwrite((list) => list.reverse())), listOf(a.values)),
    (a) => kind(then(z.array(a.schema), (list) => list.reverse()), listOf(a.values)),
    (a, b) => kind(z.tuple([a.schema, b.schema]), fc.tuple(a.values, b.values)),
    (a) => kind(z.record(z.string().check(z.maxLength(1)), a.schema), recordOf(a.values, "a", "b", "c")),
    (a) => kind(z.record(z.string(), a.schema), recordOf(a.values, "a", "b", "__proto__")),
    (a) => kind(z.record(z.enum(["a", "b"]), a.schema), pair(a, a, {})),
    (a) => kind(z.record(z.number().check(z.lte(5)), a.schema), recordOf(a.values, "1", "2", "03", "7")),
    (a) => kind(z.partialRecord(z.enum(["a", "b"]), a.schema), recordOf(a.values, "a", "b")),
    (a, b) => kind(z.object({ b: b.schema, a: a.schema }), pair(a, b)),
    (a, b) => kind(z.looseObject({ a: a.schema, b: z.optional(b.schema) }), pair(a, b)),
    (a, b) => kind(z.strictObject({ a: a.schema, b: b.schema }), pair(a, b, {})),
    (a, b) => kind(z.union([a.schema, b.schema]), fc.oneof(a.values, b.values)),
    (a) => kind(z.optional(a.schema), maybe(a.values)),
    (a) => kind(z.nullable(a.schema), maybe(a.values, null)),
    (a) => kind(orDefault(a.schema, () => [[7]]), maybe(a.values)),
    (a) => kind(z.readonly(a.schema), a.values),
    (a) => kind(z.lazy(() => a.schema), a.values),
    (a) => kind(a.schema.check(z.refine(lacksBanned)), a.values),
  ];
  const wrap = (inner) => fc.tuple(fc.constantFrom(...around), inner, inner).map(([make, a, b]) => make(a, b));
  return fc.oneof(wrap(leaf), wrap(wrap(leaf)), wrap(wrap(wrap(leaf))));
}

const isContainer = (value) => typeof value === "object" && value !== null;

/** `value` with one change, somewhere along `path`. What is put in comes from `other`. */
function edited(value, other, [step, ...path], action) {
  if (!isContainer(value) || step === undefined) return action === "spoil" ? true : other;
  const entries = Object.entries(value);
  const at = step % (entries.length || 1);
  const [key, child] = entries[at] ?? ["a"];
  const fresh = isContainer(other) ? (Object.hasOwn(other, key) ? other[key] : other[0]) : other;
  if (path.length > 0 || action === "set" || action === "spoil") {
    entries[at] = [key, edited(child, fresh, path, action)];
  } else if (action === "remove") entries.splice(at, 1);
  else if (action === "reverse") entries.reverse();
  else if (action !== "keep") entries.unshift([action, fresh]);
  return Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
}

const editOf = (values) =>
  fc.record({
    other: values,
    path: fc.array(fc.nat(5), { minLength: 1, maxLength: 3 }),
    action: fc.constantFrom(
      "set",
      "set",
      "keep",
      "remove",
      "reverse",
      "spoil",
      "c",
      "long",
      "4",
      "04",
    ),
    ban: fc.integer({ min: 0, max: 19 }),
    replaces: fc.boolean(),
  });

const deepCopy = (value) => structuredClone(value);

/** Lists each object's entries, so that a comparison sees the order of keys. */
const spelled = (value) =>
  isContainer(value)
    ? [Array.isArray(value), Object.entries(value).map(([key, part]) => [key, spelled(part)])]
    : value;

const isSealed = (value) =>
  !isContainer(value) || (Object.isFrozen(value) && Object.values(value).every(isSealed));

/** Makes the edits, one in each node. Gives every value that the field held, and the error. */
async function outcomeOf({ schema, first, edits }, prepare) {
  const [held, written] = [[], []];
  const nodes = edits.map(({ other, path, action, ban, replaces }) => ({ field }) => {
    held.push(field);
    banned = ban;
    const value = prepare(edited(field, other, path, action));
    written.push({ value, ban });
    return { field: replaces || value === undefined ? replace(value) : value };
  });
  banned = 10;
  written.push({ value: first, ban: banned });
  const graph = chain({ field: schema }, ...nodes).build();
  const error = await graph.run({ field: replace(first) }).then(
    ({ field }) => void held.push(field),
    (error) => error,
  );
  let cause = error;
  while (cause && !cause.issues) cause = cause.cause;
  return { held, written, message: error?.message, issues: cause?.issues };
}

test.each([
  ["zod", z],
  ["zod/mini", mini],
])(
  "with %s, a partly unchanged value is written as its deep copy is, and as zod parses it",
  async (_, zod) => {
    const cases = kindsOf(zod).chain(({ schema, values }) =>
      fc.record({
        schema: fc.constant(schema),
        first: values,
        edits: fc.array(editOf(values), { minLength: 2, maxLength: 4 }),
      }),
    );
    const property = fc.asyncProperty(cases, async (given) => {
      const { held, written, message, issues } = await outcomeOf(given, (value) => value);
      const copied = await outcomeOf(given, deepCopy);
      expect([spelled(held), message, issues]).toEqual([
        spelled(copied.held),
        copied.message,
        copied.issues,
      ]);
      expect(held.every(isSealed)).toBe(true);

      written.forEach(({ value, ban }, at) => {
        banned = ban;
        const { data, error } = zod.safeParse(given.schema, deepCopy(value));
        expect(error?.issues).toEqual(at < held.length ? undefined : issues);
        expect(spelled(held[at])).toEqual(spelled(data));
      });
    });
    await fc.assert(property, { seed: 18, numRuns: 1500, endOnFailure: true });
  },
  60_000,
);
