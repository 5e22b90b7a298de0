import fc from "fast-check";
import { expect, it } from "vitest";
import { applyEdits, fuseEdits } from "../../src/state/message-edits.js";

const message = (msg_id, more) => ({ role: "assistant", msg_id, content: null, ...more });
const put = (id) => ({ op: "put", message: message(id, { notes: [{ text: "" }] }) });
const extend = (id, content, place?) => ({
  op: "extend",
  message: message(id, { content }),
  place,
});

it("extends a message at a place, and begins none", () => {
  const edits = [
    extend("gone", "x", { path: ["aside"] }),
    put("a"),
    extend("a", "one", { path: ["notes", 0, "text"] }),
    extend("a", "", { path: ["notes", 1], value: { text: "two" } }),
    extend("a", "!", { path: ["notes", 1, "text"] }),
    extend("a", "x", { path: ["nowhere", 3] }),
  ];
  expect(applyEdits([], edits)).toEqual([
    message("a", { notes: [{ text: "one" }, { text: "two!" }] }),
  ]);
});

it("fuses any edits with places to the same effect", () => {
  const id = fc.constantFrom("a", "b");
  const text = fc.constantFrom("x", "y");
  const place = fc.constantFrom(undefined, { path: ["aside"] }, { path: ["aside"], value: "set" });
  const edit = fc.oneof(
    id.map(put),
    id.map((id) => ({ op: "remove", id })),
    { arbitrary: fc.tuple(id, text, place).map((given) => extend(...given)), weight: 4 },
  );
  const before = [put("a").message];
  const property = fc.property(fc.array(edit, { maxLength: 12 }), (edits) => {
    expect(applyEdits(before, fuseEdits(edits))).toEqual(applyEdits(before, edits));
  });
  fc.assert(property, { seed: 1, numRuns: 3000 });
});
