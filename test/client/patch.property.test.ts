import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { keepIdentity } from "../../src/client/keep-identity.js";
import { applyPatch } from "../../src/client/wire/patch.js";
import { decodeUpdate, encodeUpdate } from "../../src/client/wire/protocol.js";
import { identical } from "../../src/durable/format/compare.js";
import { diff } from "../../src/http/diff.js";

const key = fc.constantFrom(
  ...["a", "b", "c", "0", "7", "__proto__", "constructor", "prototype", "length", "toString"],
);
const leaf = fc.oneof(
  fc.constantFrom(
    "",
    "one",
    "one two",
    "one\n\ndata: x",
    "\ud83d",
    "😀",
    null,
    undefined,
    NaN,
    -0,
    1n,
  ),
  fc.integer({ min: 0, max: 3 }),
  fc.nat(3).map((time) => new Date(time)),
  fc.nat(3).map((byte) => Uint8Array.of(byte)),
  fc.nat(3).map((n) => new Map([[n, new Set([n])]])),
);
const { value } = fc.letrec((tie) => ({
  value: fc.oneof({ maxDepth: 4 }, leaf, fc.array(tie("value"), { maxLength: 5 }), tie("object")),
  object: fc
    .tuple(fc.array(fc.tuple(key, tie("value")), { maxLength: 5 }), fc.nat(5))
    .map(([entries, n]) =>
      Object.setPrototypeOf(Object.fromEntries(entries), n ? Object.prototype : null),
    ),
}));

const overWire = (before, after) =>
  applyPatch(before, decodeUpdate(encodeUpdate({ patch: diff(before, after) })).patch);

describe("a patch", () => {
  it("makes any value of any other, in the same order, and changes neither", () => {
    fc.assert(
      fc.property(value, value, (before, after) => {
        const text = encodeUpdate({ snapshot: { before, after } });
        expect(text).not.toMatch(/[\r\n]/);
        expect(identical(overWire({ state: before }, { state: after }), { state: after })).toBe(
          true,
        );
        expect(encodeUpdate({ snapshot: { before, after } })).toBe(text);
      }),
      { seed: 1, numRuns: 3000 },
    );
  });

  it("keeps the identity of the items that a list keeps", () => {
    const rows = Array.from({ length: 12 }, (_, id) => ({ id, tags: [id] }));
    fc.assert(
      fc.property(
        fc.subarray(rows),
        fc.subarray(rows),
        fc.shuffledSubarray(rows),
        (a, b, mixed) => {
          const patched = overWire(a, b);
          expect(patched).toEqual(b);
          for (const [at, row] of b.entries()) if (a.includes(row)) expect(patched[at]).toBe(row);
          expect(overWire(a, mixed)).toEqual(mixed);
        },
      ),
      { seed: 2, numRuns: 500 },
    );
  });

  it("holds only the new end of a text, however deep in a list", () => {
    const old = [{ id: 1 }, { parts: [{ text: "one" }] }, { id: 3 }];
    const now = old.with(1, { parts: [{ text: "one two" }] });
    expect(diff(old, now)).toEqual([["append", [1, "parts", 0, "text"], " two"]]);
    expect(diff(old, structuredClone(old))).toEqual([]);
  });

  it("adds 200,000 items at once", () => {
    const many = Array.from({ length: 200_000 }, (_, at) => at);
    expect(overWire([], many)).toHaveLength(200_000);
  });
});

describe("the patch decoder", () => {
  const builtIns = [Object, Array, Function, String, Map, Date, Object.prototype.toString]
    .flatMap((each) => [each, each.prototype])
    .filter(Boolean);
  const surface = () =>
    builtIns
      .map((each) =>
        Reflect.ownKeys(each).map((name) => {
          const { value, get } = Object.getOwnPropertyDescriptor(each, name);
          return [name, value ?? get];
        }),
      )
      .flat(2);
  const hasOwnPrototypes = (each) =>
    Object(each) !== each ||
    ([Object.prototype, Array.prototype].includes(Object.getPrototypeOf(each)) &&
      Object.values(each).every(hasOwnPrototypes));

  const step = fc.oneof(key, fc.constantFrom(0, 1, -1, 0.5, 2 ** 32, null, ["__proto__"]));
  const part = fc.oneof(step, fc.constantFrom({ polluted: true }, [{ polluted: true }], []));
  const change = fc
    .tuple(
      fc.constantFrom("set", "delete", "append", "splice", "constructor"),
      fc.array(step, { maxLength: 3 }),
      fc.array(part, { minLength: 1, maxLength: 3 }),
    )
    .map(([kind, path, rest]) => [kind, path, ...rest]);
  const patch = fc.oneof(
    { weight: 9, arbitrary: fc.array(change, { minLength: 1, maxLength: 3 }) },
    fc.jsonValue(),
  );

  it("applies any input or refuses it, and never touches a prototype or the old value", () => {
    const text = '{"a":{"b":"x","__proto__":{"c":[1]}},"b":[{"a":"y"},[2]],"c":"z"}';
    const [before, untouched] = [JSON.parse(text), surface()];
    const counts = { applied: 0, refused: 0 };
    fc.assert(
      fc.property(patch, (given) => {
        let after;
        try {
          after = applyPatch(before, JSON.parse(JSON.stringify(given)));
          counts.applied++;
        } catch (error) {
          counts.refused++;
          return error.message === "The patch does not fit the value.";
        }
        return hasOwnPrototypes(after);
      }),
      { seed: 3, numRuns: 20_000 },
    );
    expect(JSON.stringify(before)).toBe(text);
    const now = surface();
    expect(
      now.length === untouched.length && now.every((each, at) => Object.is(each, untouched[at])),
    ).toBe(true);
    expect(Math.min(counts.applied, counts.refused)).toBeGreaterThan(500);
  });

  it.each([
    [["__proto__", "polluted"]],
    [["constructor", "prototype", "polluted"]],
    [["list", "length"]],
  ])("refuses the path %j", (path) =>
    expect(() => applyPatch({ list: [] }, [["set", path, 1]])).toThrow("does not fit"),
  );

  it("refuses a prototype in devalue's form too", () => {
    expect(() => decodeUpdate('[{"__proto__":1},{"polluted":2},true]')).toThrow();
    expect({}.polluted).toBeUndefined();
  });
});

it("a new snapshot keeps its content, and takes over the equal parts of the old one", () => {
  const parsed = (state) => decodeUpdate(encodeUpdate({ snapshot: state })).snapshot;
  fc.assert(
    fc.property(value, value, value, (same, old, now) => {
      const before = { same, other: old };
      const after = keepIdentity(before, parsed({ same, other: now }));
      expect(identical(after, { same, other: now })).toBe(true);
      expect(after.same).toBe(same);
    }),
    { seed: 4, numRuns: 1000 },
  );
});
