import { concat, of } from "rxjs";
import { describe, expect, test } from "vitest";
import { END, send } from "rxfabric";
import { after, failureOf, finalState, inVirtualTime, logOf, sketch } from "../helpers.js";

const all = { actionMode: "all" };
const settled = { actionMode: "settled" };
const to = (...possibleTargets) => ({ possibleTargets });
const count = (log, name) => log.filter((entry) => entry === name).length;
const items =
  (target, ...numbers) =>
  () =>
    numbers.map((item) => send(target, { item }));
const signItem = ({ item }, { node }) => ({ log: [`${node}${item}`] });

/** A node that signs the log, and notes in `seen` the log that it was given. */
const noting = (seen, actionMode) => ({
  actionMode,
  run: ({ log }, { node }) => (seen.push(log.join(" ")), { log: [node] }),
});

describe('an "any" node', () => {
  test("runs for each arrival, and sees that branch alone", () => {
    const seen = [];
    const builder = sketch("a>b a>c b>d c>d", { b: after(5), d: noting(seen) });
    expect([logOf(builder), seen]).toEqual(["a b d c d", ["a c", "a b"]]);
  });

  test("does not wait for a slow sibling of its source", () => {
    const seen = [];
    finalState(
      sketch("a>slow a>b b>c slow>z", { slow: after(9), c: noting(seen), z: noting(seen) }),
    );
    expect(seen).toEqual(["a b", "a slow"]);
  });
});

describe('an "all" join', () => {
  test("runs once after uneven branches", () => {
    expect(logOf(sketch("a>b b>b2 a>c b2>d c>d", { d: all }))).toBe("a b b2 c d");
  });

  test("never fires on the last lap's arrival", () => {
    const b = after(({ log }) => (log.includes("d") ? 50 : 0));
    const again = ({ log }) => (count(log, "d") < 2 ? "a" : END);
    const builder = sketch("a>b a>c b>d c>d", { b, d: all }).addConditionEdge(
      "d",
      again,
      to("a", END),
    );
    expect(logOf(builder)).toBe("a b c d a b c d");
  });

  test("fires each of its groups by itself", () => {
    const seen = [];
    const edges = { "x>d": { group: "two" }, "y>d": { group: "two" } };
    finalState(
      sketch("a>b a>c a>x a>y b>d c>d x>d y>d", { b: after(5), d: noting(seen, "all") }, { edges }),
    );
    expect(seen).toEqual(["a x y", "a b c"]);
  });

  test("pairs the oldest arrival of each source", () => {
    const seen = [];
    const nodes = { q: after(1), r: after(5), s: after(6), d: noting(seen, "all") };
    finalState(sketch("a>p a>q a>r a>s p>b q>b r>c s>c b>d c>d", nodes));
    expect(seen).toEqual(["a p b r c", "a q b s c"]);
  });

  test("never mixes two items of a send list", () => {
    const seen = [];
    const nodes = {
      b: after(({ item }) => item, signItem),
      c: after(({ item }) => 10 - item, signItem),
      d: noting(seen, "all"),
    };
    finalState(
      sketch("a w>b w>c b>d c>d", nodes).addConditionEdge("a", items("w", 1, 2, 3), to("w")),
    );
    expect(seen.sort()).toEqual(["a w b1 c1", "a w b2 c2", "a w b3 c3"]);
  });

  test("gives an arrival from outside a list to whichever item comes first", () => {
    const seen = [];
    const w = after(({ item }) => 10 - item, signItem);
    const builder = sketch("a>x x>d w>d", { w, d: noting(seen, "all") }).addConditionEdge(
      "a",
      items("w", 1, 2),
      to("w"),
    );
    inVirtualTime(builder.build({ onStall: "drop" }));
    expect(seen).toEqual(["a x w2"]);
  });
});

describe('a "latest" join', () => {
  test("waits for every source, then fires on each arrival with the newest of each", () => {
    const seen = [];
    const nodes = { p: after(1), q: after(2), c: after(3), r: after(4), d: noting(seen, "latest") };
    const { log } = finalState(sketch("a>p a>q a>r a>c p>b q>b r>b b>d c>d", nodes));
    expect(seen).toEqual(["a q b c", "a r b c"]);
    expect([count(log, "c"), count(log, "d")]).toEqual([1, 2]);
  });
});

describe('a "settled" join', () => {
  test("follows a condition", () => {
    const builder = sketch("a b>d c>d", { d: settled }).addConditionEdge(
      "a",
      () => "c",
      to("b", "c"),
    );
    expect(logOf(builder)).toBe("a c d");
  });

  test.each([
    ["the last is the fastest", {}],
    ["they run one at a time", { concurrency: 1 }],
  ])("gathers a fan-out once, in item order, when %s", (_, options) => {
    const w = after(({ item }) => 10 - item, signItem);
    const builder = sketch("a w>j", { w, j: settled }).addConditionEdge(
      "a",
      items("w", 1, 2, 3, 4, 5),
      to("w"),
    );
    expect(finalState(builder, {}, options).log.join(" ")).toBe("a w1 w2 w3 w4 w5 j");
  });

  test("keeps item order when the items take different ways", () => {
    const builder = sketch("a w long>x short>j x>j", { w: signItem, j: settled })
      .addConditionEdge("a", items("w", 1, 2, 3), to("w"))
      .addConditionEdge("w", ({ item }) => (item === 2 ? "short" : "long"), to("short", "long"));
    expect(logOf(builder)).toBe("a w1 long x w2 short w3 long x j");
  });

  test("waits for a branch that could come, and fires when that turns away", () => {
    const seen = [];
    const builder = sketch("a>b a>c b>d", {
      c: after(5, () => void seen.push("c")),
      d: noting(seen, "settled"),
    }).addConditionEdge("c", () => END, to("d", END));
    finalState(builder);
    expect(seen).toEqual(["c", "a b"]);
  });

  test("does not wait for a branch that has no path to its group", () => {
    const seen = [];
    const edges = { "slow>d": { group: "late" } };
    finalState(
      sketch("a>slow a>b slow>d b>d", { slow: after(5), d: noting(seen, "settled") }, { edges }),
    );
    expect(seen).toEqual(["a b", "a slow"]);
  });

  test("does not run if nothing arrives", () => {
    expect(
      logOf(sketch("a b>d", { d: settled }).addConditionEdge("a", () => END, to("b", END))),
    ).toBe("a");
  });

  test("waits for another settled join before it", () => {
    expect(logOf(sketch("a>last a>b b>first first>last", { first: settled, last: settled }))).toBe(
      "a b first last",
    );
  });

  test("does not wait for an all join that can never fire", () => {
    const builder = sketch("a>d a>b b>j never>j j>d", { j: all, d: settled }).addConditionEdge(
      "a",
      () => [],
      to("never"),
    );
    expect(inVirtualTime(builder.build({ onStall: "drop" })).state.log).toEqual(["a", "d"]);
  });

  test("fires once for each lap of a loop", () => {
    const builder = sketch("a w>j", { w: signItem, j: settled })
      .addConditionEdge("a", items("w", 1, 2), to("w"))
      .addConditionEdge("j", ({ log }) => (count(log, "j") < 2 ? "a" : END), to("a", END));
    expect(logOf(builder)).toBe("a w1 w2 j a w1 w2 j");
  });

  test.each([0, 9])("of two that wait on each other, the logically first fires (%i ms)", (time) => {
    const builder = sketch("a>b a>c b>p c>q p>q", {
      b: after(time),
      c: after(5),
      p: settled,
      q: settled,
    }).addConditionEdge("q", () => END, to("p", END));
    expect(logOf(builder)).toBe("a c b p q");
  });
});

describe("a stall", () => {
  const halfJoined = (d, ...more) =>
    sketch(["a b>d c>d", ...more].join(" "), { d }).addConditionEdge("a", () => "c", to("b", "c"));

  test.each(["all", "latest"])(
    'at an "%s" join names it, its group and what is missing',
    async (actionMode) => {
      const error = await failureOf(halfJoined({ actionMode }));
      expect(error).toMatchObject({ code: "STALLED_JOIN", node: "d", state: { log: ["a", "c"] } });
      expect(error.message).toMatch(/"d".*group "all".*"b".*"settled"/);
    },
  );

  test("is reported only once every other branch is done", () => {
    const builder = halfJoined(all).addNode("slow", after(50)).addEdge("a", "slow");
    expect(inVirtualTime(builder.build()).error.state.log).toEqual(["a", "c", "slow"]);
  });

  test("is also a second arrival that finds no partner", async () => {
    const error = await failureOf(sketch("a>p a>q p>b q>b a>c b>d c>d", { d: all }));
    expect(error.message).toMatch(/stalled.*"c"/);
  });

  test("of two items of one list says that they are never mixed", async () => {
    const builder = sketch("a b>d c>d", { d: all }).addConditionEdge(
      "a",
      () => [send("b"), send("c")],
      to("b", "c"),
    );
    expect((await failureOf(builder)).message).toMatch(/items of one send list/);
  });

  test('is discarded with onStall "drop"', async () => {
    const { log } = await halfJoined(all, "a>x").build({ onStall: "drop" }).run({});
    expect(log).toEqual(["a", "x"]);
  });

  test("that leaves no branch at END gives the dropped arrivals as the result", async () => {
    expect((await halfJoined(all).build({ onStall: "drop" }).run({})).log).toEqual(["a", "c"]);
  });
});

test("a streaming source arrives once, when its stream ends", () => {
  const b = (state, ctx) => concat(of({ log: ["b0"] }), after(5)(state, ctx));
  expect(logOf(sketch("a>b a>c b>d c>d", { b, d: all }))).toBe("a b0 b c d");
});

test("two firings of a latest join that tie in logical order merge in the order of their ends", () => {
  const nodes = {
    a: () => {},
    p: after(
      ({ item }) => item * 10,
      () => {},
    ),
    x: () => {},
    y: () => {},
    z: () => {},
    j: {
      actionMode: "latest",
      run: after(
        ({ title }) => (title === "first" ? 60 : 5),
        ({ title }) => ({ log: [title] }),
      ),
    },
  };
  const sends = [send("p", { item: 1, title: "first" }), send("p", { item: 2, title: "second" })];
  const builder = sketch("a>x x>y y>z z>j p>j", nodes).addConditionEdge("a", () => sends, {
    possibleTargets: ["p"],
  });
  expect(logOf(builder)).toBe("second first");
});
