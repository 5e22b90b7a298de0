import fc from "fast-check";
import { expect, test } from "vitest";
import { LinkedList } from "../../../src/engine/rx/linked-list.js";

const move = fc.record({
  action: fc.constantFrom("add", "remove"),
  line: fc.nat(1),
  member: fc.nat(4),
});

test("a member that is taken with all the others keeps no link to them", () => {
  const line = new LinkedList();
  for (const id of [0, 1, 2]) line.add({ id });
  expect(line.takeAll()).toEqual([{ id: 0 }, { id: 1 }, { id: 2 }]);
  expect(line.toArray()).toEqual([]);
});

test("lines keep their order as members join, change lines and leave", () => {
  const property = fc.property(fc.array(move, { size: "medium" }), (moves) => {
    const members = [0, 1, 2, 3, 4].map((id) => ({ id }));
    const lines = [new LinkedList(), new LinkedList()];
    const expected = [new Set(), new Set()];
    for (const { action, line, member } of moves) {
      lines[line][action](members[member]);
      if (action === "add") {
        for (const ids of expected) ids.delete(member);
        expected[line].add(member);
      } else expected[line].delete(member);

      const found = lines.map((line) => line.toArray().map(({ id }) => id));
      expect(found).toEqual(expected.map((ids) => [...ids]));
    }
  });
  fc.assert(property, { seed: 1 });
});
