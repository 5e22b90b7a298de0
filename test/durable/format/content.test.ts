import { runInNewContext } from "node:vm";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { decode, encode } from "../../../src/durable/format/codec.js";
import { identical, sameStored } from "../../../src/durable/format/compare.js";
import { deepCopy } from "../../../src/shared/content.js";
import { diff } from "../../../src/durable/format/diff.js";
import { frozen } from "../../../src/durable/format/frozen.js";
import { applyPatch, applyPatches } from "../../../src/durable/format/patch.js";
import { search } from "../../state/random-writes.js";
import { VALUES } from "./stored-values.js";

const throughText = (value) => decode(encode({ value }), () => "The entry").value;

const text = fc.string({
  maxLength: 3,
  unit: fc.constantFrom("a", "\0", "\\", '"', "/", "\n", "<", "\u2028", "\ud83d", "\ude00"),
});
// Node 26's JSON.parse mistakes an escaped key for a key of backslashes that it has met before.
const key = fc.oneof(
  text.filter((key) => !key.includes("\\")),
  fc.constantFrom("a", "b", "1", "__proto__", "constructor", "toJSON", "then"),
);
const few = (item) => fc.array(item, { maxLength: 4 });
const { value: aValue } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(
      text,
      fc.constantFrom(0, -0, 1, NaN, 1n, null, undefined, true),
      fc.constantFrom(0, 1, NaN, 8.64e15).map((time) => new Date(time)),
      text.map((source) => new RegExp(source.replaceAll("\\", "\\\\"), "g")),
      text.map((query) => new URLSearchParams({ query })),
      text.map((path) => new URL(`https://example.com/${path}`)),
      few(fc.nat(2)).map((bytes) => Uint16Array.from(bytes).subarray(1)),
      few(fc.nat(2)).map((bytes) => Buffer.from(bytes)),
    ),
    few(tie("value")),
    few(tie("value")).map((members) => new Set(members)),
    few(fc.tuple(tie("value"), tie("value"))).map((pairs) => new Map(pairs)),
    few(fc.tuple(key, tie("value"))).map(Object.fromEntries),
    few(fc.tuple(key, tie("value"))).map((pairs) =>
      Object.setPrototypeOf(Object.fromEntries(pairs), null),
    ),
  ),
}));

/** Everything about a value that a store must keep, order included, as plain lists. */
function picture(value) {
  if (Object(value) !== value) return value;
  const prototype = Object.getPrototypeOf(value);
  const kind = prototype?.constructor.name;
  if (value instanceof Date) return [kind, Number(value)];
  if (value instanceof RegExp || value instanceof URL) return [kind, String(value)];
  return [kind, (Symbol.iterator in value ? [...value] : Object.entries(value)).map(picture)];
}

describe("any value that can be stored", () => {
  it("is loaded, and copied, as it was", () => {
    const property = fc.property(aValue, (value) => {
      expect(encode({ value })).toMatch(/^[^\0\p{Surrogate}]*$/u);
      expect(picture(throughText(value))).toEqual(picture(value));
      expect(picture(deepCopy(value))).toEqual(picture(value));
      expect(sameStored(value, deepCopy(value))).toBe(true);
      expect(diff(value, deepCopy(value))).toBeUndefined();
    });
    fc.assert(property, search(200));
  });

  it("is reached by patches, which change neither themselves nor the old value", () => {
    const shapes = [
      (items) => items,
      (items) => new Set(items),
      (items) => new Map(items.map((item, at) => [at % 2 ? item : at, item])),
      (items) => Object.fromEntries(items.map((item, at) => [`${at}`.repeat(at), item])),
    ];
    // Picks from one pool, so that each value has much in common with the one before.
    const picks = fc.array(fc.tuple(fc.boolean(), few(fc.nat(3))), { minLength: 2, maxLength: 6 });
    const pool = fc.array(aValue, { minLength: 4, maxLength: 4 });
    const property = fc.property(pool, picks, fc.constantFrom(...shapes), (pool, picks, shape) => {
      let items = [];
      const values = picks.map(([grows, some]) => {
        items = [...(grows ? items : []), ...some.map((at) => deepCopy(pool[at]))];
        return { field: shape(items) };
      });
      const patches = values.slice(1).map((value, at) => throughText(diff(values[at], value)));
      const before = picture([values, patches]);
      expect(picture(applyPatches(values[0], patches))).toEqual(picture(values.at(-1)));
      expect(picture([values, patches])).toEqual(before);
    });
    fc.assert(property, search(200));
  });

  it("is the same as another only if its content is", () => {
    const property = fc.property(aValue, aValue, (a, b) => {
      const patched = applyPatch(a, throughText(diff(a, b)));
      expect(picture(patched)).toEqual(picture(b));
      expect(identical(a, b)).toBe(encode({ a: picture(a) }) === encode({ a: picture(b) }));
    });
    fc.assert(property, search(200));
  });
});

it.each(Object.entries(VALUES))("a copy is equal, and is another object: %s", (_, value) => {
  const [copy] = deepCopy([value]);
  expect(copy).toStrictEqual(value);
  expect(copy === value && value !== undefined && typeof value === "object").toBe(false);
  expect(sameStored(copy, value)).toBe(true);
});

it("a copy shares nothing with its original", () => {
  const make = () => ({ map: new Map([[1, [new Date(0)]]]), bytes: Buffer.of(1) });
  const original = frozen(make());
  const copy = deepCopy(original);
  copy.map.get(1)[0].setTime(1);
  copy.bytes[0] = 2;
  copy.more = 1;
  expect(original).toEqual(make());
});

it.each([
  [{ a: 1, b: [{ c: 1, d: 2 }] }, { b: [{ d: 2, c: 1 }], a: 1 }, true],
  [new Set([{ a: 1, b: 2 }, 1]), new Set([1, { b: 2, a: 1 }]), true],
  [new Map(Object.entries({ a: 1, b: 2 })), new Map(Object.entries({ b: 2, a: 1 })), true],
  [new Date(NaN), new Date(NaN), true],
  [new Set([{}, {}, []]), new Set([{}, [], []]), false],
  [new Map([[1, 2]]), new Map([[1, 3]]), false],
  [{ a: undefined }, { b: undefined }, false],
  [[1, 2], [2, 1], false],
  [Uint8Array.of(1), Int8Array.of(1), false],
  [Uint8Array.of(1), Uint8Array.of(2), false],
  [new Date(0), new Date(1), false],
  [/a/g, /a/i, false],
])("sameStored(%o, %o) is %s", (a, b, expected) => {
  expect([sameStored(a, b), sameStored(b, a)]).toEqual([expected, expected]);
});

describe("a patch holds only what is new", () => {
  const many = Array.from({ length: 1000 }, (_, id) => [id, { id }]);
  it.each([
    ["in a Set that grew", new Set(many), new Set([...many, "new"])],
    ["in a Map that grew", new Map(many), new Map([...many, ["new", 1]])],
    ["in a Map with one changed value", new Map(many), new Map(many).set(500, "new")],
    ["in a list that slid", many, [...many.slice(100), "new"]],
  ])("%s, although it is a copy", (_, before, after) => {
    const patch = diff(before, deepCopy(after));
    expect(encode(patch).length).toBeLessThan(150);
    expect(picture(applyPatch(before, patch))).toEqual(picture(after));
  });
});

describe("an odd value", () => {
  it.each([Float64Array, DataView])("that views shared memory is stored as its bytes", (View) => {
    const shared = new SharedArrayBuffer(16);
    new Uint8Array(shared).fill(7);
    for (const view of [new View(shared), new View(shared, 8)]) {
      expect(throughText(view)).toStrictEqual(
        new View(new Uint8Array(view.byteLength).fill(7).buffer),
      );
    }
  });

  it("from another realm is stored", () => {
    const source = "[new Map([[1, {}]]), new Date(0), /a/, Int8Array.of(1)]";
    const expected = [new Map([[1, {}]]), new Date(0), /a/, Int8Array.of(1)];
    expect(throughText(runInNewContext(source))).toStrictEqual(expected);
  });

  it("with a hidden toJSON is stored as it is", () => {
    const value = Object.defineProperty({ a: 1 }, "toJSON", { value: () => "other" });
    expect(throughText(value)).toEqual({ a: 1 });
  });

  it("with holes keeps them", () => {
    expect(Object.keys(throughText(Object.assign([], { 1: "a", 90: "b" })))).toEqual(["1", "90"]);
  });

  it("of 16-bit floats is loaded by a runtime that has them, and named by one that has not", () => {
    const body = '[["Float16Array",1],["ArrayBuffer","AD4="]]';
    const load = () => decode(`2:d:d517cc5b:${body}`, () => "The entry");
    if (!globalThis.Float16Array) return expect(load).toThrow(/Float16Array.*Node 24/);
    expect(load()).toStrictEqual(Float16Array.of(1.5));
    expect(throughText(Float16Array.of(1, 1.5).subarray(1))).toStrictEqual(load());
  });

  const named = (name, Base = Object) => ({ [name]: class extends Base {} })[name];
  const tagged = (name) => {
    const Impostor = { [name]: class {} }[name];
    Impostor.prototype[Symbol.toStringTag] = name;
    return new Impostor();
  };
  it.each([
    ...["Map", "Set", "Date", "RegExp", "URL", "Buffer", "Uint8Array", "ArrayBuffer"].flatMap(
      (name) => [
        [`is only named ${name}`, new (named(name))()],
        [`is named and tagged ${name}`, tagged(name)],
      ],
    ),
    ...[Map, Date, Array, Uint8Array].map((Base) => [
      `is of a subclass of ${Base.name} with the same name`,
      new (named(Base.name, Base))(),
    ]),
    ["is boxed", Object(1)],
    ["is shared memory", new SharedArrayBuffer(1)],
  ])("that %s is refused with its path", (_, odd) => {
    expect(() => encode({ list: [odd] })).toThrow(/^list\[0\]: it is /);
  });
});
