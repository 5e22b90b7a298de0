import { describe, expect, test } from "vitest";
import * as z from "zod";
import {
  END,
  GraphBuilder,
  append,
  appendMessages,
  defineState,
  extendMessage,
  local,
  reducer,
  removeMessages,
  replace,
  sum,
} from "rxfabric";
import { after, finalState, logOf, sketch } from "../helpers.js";

const all = { actionMode: "all" };
const user = (msg_id, content = msg_id) => ({ role: "user", content, msg_id });
const text = (messages) => messages.map(({ content }) => content).join(" ");
const list = append(z.string());
const path = reducer(z.string(), (a, b) => `${a}/${b}`);
const chat = appendMessages();

/** A step of a lane that is a filter, given the field's value. Returning nothing leaves it out. */
const filter = (change) => ({ stateFilter: ({ field }) => ({ field: change(field) }) });
const leaveOut = { stateFilter: () => ({}) };

/**
 * The value that a join sees after lanes of writes and filters have run side by side from `start`.
 * The lanes run at two opposite paces, which must agree.
 */
function joined(field, start, lanes, strategy) {
  const [value, reversed] = [1, -1].map((pace) => {
    let seen;
    const builder = new GraphBuilder(defineState({ field })).addNode(
      "join",
      (state) => void (seen = state.field),
      {
        actionMode: "all",
        multiInputMergeStrategy: strategy && { all: strategy },
      },
    );
    lanes.forEach((lane, number) => {
      let last = `${number}`;
      builder
        .addNode(
          last,
          after(100 + 10 * pace * number, () => {}),
        )
        .setEntryPoint(last);
      for (const step of lane) {
        const { stateFilter } = step;
        builder.addNode(`${last}+`, () => (stateFilter ? {} : { field: step }));
        builder.addEdge(last, (last += "+"), { stateFilter });
      }
      builder.addEdge(last, "join");
    });
    finalState(builder, { field: start });
    return field === chat ? text(seen) : seen;
  });
  expect(reversed).toEqual(value);
  return value;
}

const check = (_, field, start, lanes, value) => expect(joined(field, start, lanes)).toEqual(value);

describe("every write counts once", () => {
  test.each([
    ["in a list", list, ["a"], [[["b"], ["b2"]], [["c"]]], ["a", "b", "b2", "c"]],
    ["though two are equal", list, ["x"], [[["x"]], [["x"]]], ["x", "x", "x"]],
    ["in a sum", sum(), 5, [[1], [1], [10]], 17],
    ["in a reducer, in merge order", path, "a", [["b"], ["c", "d"]], "/a/b/c/d"],
    ["in a chat", chat, user("a"), [[user("b")], [user("c")]], "a b c"],
    ["so the later of two overwrites wins", z.string(), "a", [["b"], ["c"]], "c"],
    ["so an idle branch undoes no overwrite", z.string(), "a", [["b"], []], "b"],
    ["so writing the old value again is a write", z.string(), "a", [["b"], ["a"]], "a"],
    ["so an idle branch undoes no edit", chat, user("a"), [[user("a", "A")], []], "A"],
    [
      "so an idle branch undoes no removal",
      chat,
      [user("a"), user("b")],
      [[], [removeMessages("a")], []],
      "b",
    ],
    [
      "so both extensions of a message are kept",
      chat,
      user("a"),
      [[extendMessage("a", "1")], [extendMessage("a", "2")]],
      "a12",
    ],
    ["but a local field that differs starts over", local(z.number()), 1, [[2], []], 0],
    ["and one that agrees is kept", local(z.array(z.number())), [1], [[[2]], [[2]]], [2]],
  ])("%s", check);

  test("across joins that overlap", () => {
    const builder = sketch("a>b a>c a>d b>x c>x c>y d>y x>z y>z", { x: all, y: all, z: all });
    expect(logOf(builder)).toBe("a b c x d y z");
  });

  test("so an overwrite that has lost does not come back", () => {
    const titled = (_, { node }) => ({ title: node });
    const builder = sketch("a>b a>c b>x c>x x>z b>z", { b: titled, c: titled, x: all, z: all });
    expect(finalState(builder).title).toBe("c");
  });
});

describe("a replace", () => {
  const joining = reducer(z.string(), (a, b) => `${a}/${b}`, { combine: (a, b) => `${a}&${b}` });

  test("clears a list in a chain", () => {
    expect(logOf(sketch("a>b b>c", { b: () => ({ log: replace([]) }) }))).toBe("c");
  });

  test.each([
    ["covers what it saw, and not a sibling's write", sum(), 5, [[1], [replace(0)]], 1],
    ["does so from the first place too", sum(), 5, [[replace(0)], [1]], 1],
    ["is not undone by an idle branch", list, ["a"], [[], [replace([])], []], []],
    [
      "stands before what it never saw",
      list,
      ["a"],
      [[["b"]], [["c"], replace(["r"]), ["d"]]],
      ["r", "b", "d"],
    ],
    [
      "is covered by a later one",
      list,
      ["a"],
      [[["b"]], [replace(["r"]), replace(["s"])]],
      ["s", "b"],
    ],
    [
      "deletes messages for every branch",
      chat,
      user("a"),
      [[user("b")], [replace([user("r")])]],
      "r b",
    ],
    [
      "joins another list by concatenation",
      list,
      ["a"],
      [[replace(["b"])], [replace(["c"])]],
      ["b", "c"],
    ],
    ["joins another sum by addition", sum(), 5, [[replace(1), 10], [replace(2)]], 13],
    [
      "joins another chat without doubles",
      chat,
      user("a"),
      [[replace([user("s"), user("b")])], [replace([user("s", "S"), user("c")])]],
      "s b c",
    ],
    ["gives way to a reducer's later one", path, "a", [[replace("b")], [replace("c"), "d"]], "c/d"],
    [
      "joins a reducer's other one by combine",
      joining,
      "a",
      [[replace("b"), "x"], [replace("c")]],
      "b/x&c",
    ],
  ])("%s", check);
});

describe("a filter", () => {
  const last = filter((value) => value.slice(-1));

  test.each([
    [
      "that passes a field on keeps its history",
      list,
      ["a"],
      [[filter((log) => log), ["b"]], [["c"]]],
      ["a", "b", "c"],
    ],
    [
      "that copies a field has not changed it",
      sum(),
      5,
      [[filter((n) => n)], [filter((n) => n), 1]],
      6,
    ],
    ["that leaves a field out resets it", list, ["a"], [[leaveOut, ["b"]]], ["b"]],
    ["resets it to its default", z.string().default("none"), "a", [[leaveOut]], "none"],
    [
      "resets it for its own branch alone",
      list,
      ["a"],
      [[["b"]], [["c"], leaveOut, ["d"]]],
      ["a", "b", "d"],
    ],
    [
      "does so from the first place too",
      list,
      ["a"],
      [[leaveOut, ["b"]], [["c"]]],
      ["b", "a", "c"],
    ],
    ["resets an overwrite for its own branch alone", z.string(), "a", [[leaveOut], []], "a"],
    ["cannot reset a field that has no starting value", z.string().min(1), "a", [[leaveOut]], "a"],
    ["that changes a list is a replace", list, ["a", "b"], [[["c"]], [last]], ["b", "c"]],
    ["that changes a sum is a replace", sum(), 5, [[1], [filter(() => 100)]], 101],
    ["that changes an overwrite is a write", z.string(), "a", [["b"], [filter(() => "f")]], "f"],
    [
      "that trims messages trims its branch",
      chat,
      [user("a"), user("b")],
      [[last, user("c")]],
      "b c",
    ],
    [
      "never deletes a sibling's messages",
      chat,
      [user("a"), user("b")],
      [[user("c")], [last, user("d")]],
      "a b c d",
    ],
    [
      "has its messages join at its branch's place",
      chat,
      user("a"),
      [[filter(() => [user("f")]), user("b")], [user("c")]],
      "f b a c",
    ],
    [
      "doubles no streamed text",
      chat,
      [extendMessage("a", "1"), extendMessage("b", "2"), extendMessage("b", "3")],
      [[last], []],
      "23 1",
    ],
    [
      "loses no text that other branches stream into one message",
      chat,
      [user("a"), user("b")],
      [[last, extendMessage("m", "1")], [extendMessage("m", "2")], [extendMessage("m", "3")]],
      "b 123 a",
    ],
  ])("%s", check);

  test("may change its draft, at any depth, for its own edge alone", () => {
    const seen = {};
    const note = (state, { node }) => void (seen[node] = state.doc);
    const state = defineState({ doc: z.object({ tags: z.array(z.string()) }) });
    const edges = { "a>b": { stateFilter: (draft) => void draft.doc.tags.push("new") } };
    finalState(sketch("a>b a>c", { a: note, b: note, c: note }, { state, edges }), {
      doc: { tags: [] },
    });
    expect(seen).toEqual({ a: { tags: [] }, b: { tags: ["new"] }, c: { tags: [] } });
    expect(Object.isFrozen(seen.b.tags)).toBe(true);
  });

  test("doubles no streamed text when the filter came before the fork", () => {
    const state = defineState({ chat });
    const streams = () => ({ chat: [user("u"), extendMessage("m", "a"), extendMessage("m", "b")] });
    const nodes = Object.fromEntries([..."bcd"].map((name) => [name, () => {}]));
    const stateFilter = (draft) => void draft.chat.shift();
    const join = { ...all, run: () => {} };
    const builder = sketch(
      "a>b a>c b>j c>j b>d j>k d>k",
      { ...nodes, a: streams, j: join, k: join },
      { state, edges: { "a>b": { stateFilter } } },
    );
    builder
      .addNode("z", () => {}, all)
      .addEdge("b", "z")
      .addEdge("j", "z");
    expect(text(finalState(builder).chat)).toBe("ab u");
  });

  test("may change its draft and return it", () => {
    const stateFilter = (draft) => (draft.log.push("f"), draft);
    expect(logOf(sketch("a>b", {}, { edges: { "a>b": { stateFilter } } }))).toBe("a f b");
  });

  test("does not transform again the items that it keeps", () => {
    const lengths = append(z.string().transform((word) => word.length));
    expect(joined(lengths, ["a", "bb"], [[last]])).toEqual([2]);
  });

  test.each([1, 998, 999, 3000])(
    "that left a reducer out is led by its past, however long (%i writes after the input)",
    (laps) => {
      const state = defineState({ path, laps: sum() });
      const nodes = {
        a: () => ({ path: "a", laps: 1 }),
        b: () => ({ path: "b" }),
        c: () => {},
        d: { ...all, run: () => {} },
      };
      const builder = sketch("a b>d c>d", nodes, { state }).addConditionEdge(
        "a",
        (state) => (state.laps < laps ? "a" : [["b", () => ({})], "c"]),
        { possibleTargets: ["a", "b", "c"] },
      );
      expect(finalState(builder, { path: "a" }).path).toBe(`${"/a".repeat(laps + 1)}/b`);
    },
  );
});

describe("a merge strategy", () => {
  test.each([
    [
      "gets its inputs in merge order",
      list,
      ["a"],
      (states) => ({ field: states.map(({ field }) => field.join("")) }),
      ["ab", "ac"],
    ],
    ["may pick one input", list, ["a"], (states) => states[1], ["a", "c"]],
    ["resets a field that it leaves out", list, ["a"], () => ({}), []],
    [
      "keeps the first input's value if there is no starting one",
      z.array(z.string()).min(1),
      ["a"],
      () => ({}),
      ["b"],
    ],
  ])("%s", (_, field, start, strategy, value) => {
    expect(joined(field, start, [[["b"]], [["c"]]], strategy)).toEqual(value);
  });

  test.each([
    ["keeps the history of a field that it passes on", ([, c]) => ({ log: c.log }), "a x c d"],
    ["covers all its inputs' writes by a change", () => ({ log: ["sum"] }), "sum x d"],
    ["covers nothing by leaving a field out", () => ({}), "a x d"],
  ])("%s", (_, strategy, log) => {
    const d = { ...all, multiInputMergeStrategy: { all: strategy } };
    expect(logOf(sketch("a>b a>c a>x b>d c>d", { d }))).toBe(log);
  });

  test("serves its own group alone", () => {
    const d = { ...all, multiInputMergeStrategy: { own: () => ({}) } };
    const edges = {
      "x>d": { group: "own" },
      "b>d": { group: "toString" },
      "c>d": { group: "toString" },
    };
    expect(logOf(sketch("a>b a>c a>x b>d c>d x>d", { d }, { edges }))).toBe("a b c d d");
  });
});

describe.each([
  ["b", { b: after(9) }],
  ["c", { c: after(9) }],
])("with %s slow, the order", (_, slow) => {
  test.each([
    ["at a join is that of its incoming edges", "a>b a>c c>d b>d", "a c b d"],
    ["at END puts fewer steps first", "a>b a>c b>x", "a c b x"],
    ["at END then follows the edges where branches parted", "a>b a>c c>y b>x", "a b x c y"],
    ["at END puts a join in the place of its last input", "a>b a>x a>c b>d c>d x>y", "a x y b c d"],
  ])("%s", (_, edges, log) => {
    expect(logOf(sketch(edges, { ...slow, d: all }))).toBe(log);
  });

  test("at END follows a router's list", () => {
    const builder = sketch("a b c", slow).addConditionEdge("a", () => ["c", "b", END], {
      possibleTargets: [END, "b", "c"],
    });
    expect(logOf(builder)).toBe("a c b");
  });
});

test("a removal still reaches a sibling after a long loop", () => {
  const state = defineState({ chat, laps: sum() });
  const nodes = {
    a: () => {},
    b: () => ({ chat: user("m") }),
    c: ({ laps }) => ({ laps: 1, chat: laps === 0 ? removeMessages("m") : [] }),
  };
  const builder = sketch("a>b a>c", nodes, { state }).addConditionEdge(
    "c",
    ({ laps }) => (laps < 2000 ? "c" : END),
    { possibleTargets: ["c", END] },
  );
  expect(finalState(builder).chat).toEqual([]);
});
