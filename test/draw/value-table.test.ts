import { extendMessage, replace } from "rxfabric";
import { describe, expect, it } from "vitest";
import { ValueTable } from "../../src/draw/value-table.js";

/** A value after its trip through the table and JSON, on one line. */
function shown(value: unknown): string {
  const table = new ValueTable();
  const root = table.add(value);
  const entries = JSON.parse(JSON.stringify(table.entries));
  const read = (index: number): string[] => {
    const [kind, ...rest] = entries[index];
    if (kind === "run") return rest.flatMap(read);
    if (kind === "text") return [`'${read(rest[0]).join("")}'`];
    if (kind === "member") return [`${rest[0]}: ${read(rest[1])}`];
    return [kind === "group" ? `${rest[0]}{${read(rest[1]).join(", ")}}` : rest[0]];
  };
  return read(root)[0]!;
}

class Account {
  name = "ada";
  self = this;
}

describe("ValueTable", () => {
  it.each([
    [{ a: [1n, NaN, undefined, ""] }, "{a: list(4){1n, NaN, undefined, ''}}"],
    [new Date(0), "Date 1970-01-01T00:00:00.000Z"],
    [new Date(NaN), "Date (invalid)"],
    [new Map([["k", new Set([1])]]), "Map(1){k: Set(1){1}}"],
    [new Map([[{}, 1]]), "Map(1){list(2){{}, 1}}"],
    [new Uint16Array([1, 2]), "Uint16Array(4 bytes){1, 2}"],
    [new Account(), "Account{name: 'ada', self: (circular)}"],
    [replace(0), "replace(){value: 0}"],
    [extendMessage("m", "hi"), "extendMessage(){id: 'm', text: 'hi'}"],
  ])("holds value %#", (value, text) => {
    expect(shown(value)).toBe(text);
  });

  it("holds an error's message, stack and cause", () => {
    expect(shown(new TypeError("no", { cause: 7 }))).toMatch(
      /^TypeError: no\{stack: .*, cause: 7\}$/s,
    );
  });

  it("keeps long lists and texts whole and in order", () => {
    const numbers = Array.from({ length: 5000 }, (_, index) => index % 700);
    expect(shown(numbers)).toBe(`list(5000){${numbers.join(", ")}}`);
    expect(shown(numbers.join("😀"))).toBe(`'${numbers.join("😀")}'`);
  });

  it("calls no getter, and outlives what cannot be read", () => {
    const fail = () => {
      throw new Error("touched");
    };
    expect(shown(Object.defineProperty({}, "x", { get: fail, enumerable: true }))).toBe(
      "{x: function fail}",
    );
    expect(shown(new Proxy({}, { ownKeys: fail }))).toBe("(unreadable: touched)");
    const deep = Array.from({ length: 50_000 }).reduce((next) => ({ next }), null);
    expect(shown(deep)).toContain("(too deep to show)");
  });

  it.each([
    ["a list that grows at its end", (items: string[]) => items],
    ["a list that grows at its start", (items: string[]) => items.toReversed()],
    ["a growing text", (items: string[]) => items.join()],
    ["a growing record", (items: string[]) => Object.fromEntries(items.map((key) => [key, 1]))],
  ])("takes far less than four times the room for twice the versions of %s", (_, version) => {
    const sizeFor = (count: number) => {
      const table = new ValueTable();
      const items: string[] = [];
      while (items.push(`item ${items.length}`) <= count) table.add(version([...items]));
      return JSON.stringify(table.entries).length;
    };
    expect(sizeFor(600) / sizeFor(300)).toBeLessThan(2.6);
  });
});
