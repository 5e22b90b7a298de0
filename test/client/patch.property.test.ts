import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { decodeUpdate, encodeUpdate, patchOf, updateOf } from "../../src/client/wire/protocol.js";
import { identical } from "../../src/durable/format/compare.js";
import { diff } from "../../src/durable/format/diff.js";
import { IdentityKeeper } from "../../src/durable/format/keep-identity.js";
import { applyPatch } from "../../src/durable/format/patch.js";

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

function overWire(before, after) {
  const patch = diff(before, after, "identity");
  return applyPatch(before, patch && patchOf(decodeUpdate(encodeUpdate(updateOf(patch)))));
}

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
    expect(updateOf(diff(old, now, "identity"))).toEqual({
      at: [1, "parts", 0, "text"],
      patch: { text: " two" },
    });
    expect(JSON.stringify(diff(old, [...now, { id: 4 }], "identity"))).not.toContain("one");
    expect(diff(old, structuredClone(old), "identity")).toBeUndefined();
  });

  it("that is stored holds a changed item whole, as older readers expect", () => {
    expect(diff(["a", "b"], ["a", "bc"])).toEqual({
      list: [{ from: 0, count: 1 }, { items: ["bc"] }],
    });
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
  const some = (item) => fc.oneof({ weight: 9, arbitrary: fc.array(item, { maxLength: 2 }) }, part);
  const piece = fc.oneof(fc.record({ from: step, count: step }), fc.record({ items: part }), part);
  const { patch } = fc.letrec((tie) => ({
    patch: fc.oneof(
      { maxDepth: 4 },
      fc.record({ set: part }),
      fc.record({ text: part }),
      fc.record({ members: some(piece) }),
      fc.jsonValue({ maxDepth: 1 }),
      { weight: 4, arbitrary: fc.record({ keys: tie("keys") }) },
      fc.record(
        { keys: tie("keys"), list: some(piece), drop: some(step), order: some(step) },
        { requiredKeys: [] },
      ),
    ),
    keys: some(fc.tuple(step, tie("patch"))),
  }));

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
    expect(() => applyPatch({ list: [] }, patchOf({ at: path, patch: { set: 1 } }))).toThrow(
      "does not fit",
    ),
  );

  it.each([
    ["a", { text: 1 }],
    [1, { text: "a" }],
    [[1], { list: [{ from: 0, count: 2 }] }],
    [[1], { list: [{ from: 0, count: 2 ** 32 }] }],
    [[1], { keys: [[1, { set: 2 }]] }],
    [[1], {}],
    [{ a: 1 }, { list: [] }],
    [{ a: 1 }, { keys: [], order: ["constructor"] }],
    [{ a: 1 }, { members: [] }],
    [{ a: "x" }, [["append", ["a"], "y"]]],
  ])("refuses to change %j by %j", (before, given) =>
    expect(() => applyPatch(before, given)).toThrow("does not fit"),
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
      const after = new IdentityKeeper().keep(before, parsed({ same, other: now }));
      expect(identical(after, { same, other: now })).toBe(true);
      expect(after.same).toBe(same);
    }),
    { seed: 4, numRuns: 1000 },
  );
});
