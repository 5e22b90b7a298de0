import fc from "fast-check";
import { expect, test } from "vitest";
import { compact } from "../../src/state/compact.js";
import { diffFields, reshape } from "../../src/state/reshape.js";
import { firstSnapshot, fold, merge } from "../../src/state/snapshot.js";
import { parseDelta } from "../../src/state/write.js";
import * as model from "./model.js";
import {
  EveryKind,
  aReshaping,
  anAction,
  asDelta,
  essence,
  reshaped,
  search,
  writesOf,
} from "./random-writes.js";

/** The library's snapshots behind the model's interface. */
function library(seeds) {
  let ids = 0;
  const author = (node) => ({ node, newId: () => `made${ids++}` });
  return {
    emptyBranch: firstSnapshot({ shape: EveryKind, start: EveryKind.start }, seeds),
    stateOf: ({ state }) => state,
    merge,
    write: (snapshot, write) =>
      fold(snapshot, parseDelta(EveryKind, asDelta(write), author("n"), snapshot.state)),
    reshape: (inputs, decide) =>
      reshape(inputs, diffFields(inputs, decide(inputs.map(({ state }) => state)), author(null))),
  };
}

/** Each move reads some branches of a small pool, and puts the one that it makes in a place. */
const POOL = 4;
const aPlace = fc.nat(POOL - 1);

const someMoves = (action, times = fc.constant(1)) =>
  fc.array(
    fc.record({
      from: fc.array(aPlace, { minLength: 1, maxLength: 3 }),
      to: fc.option(aPlace, { freq: 2 }),
      actions: fc.array(action, { maxLength: 4 }),
      times,
      reshaping: fc.oneof({ arbitrary: fc.constant(null), weight: 4 }, aReshaping),
      compacts: fc.boolean(),
    }),
    { maxLength: 25, size: "max" },
  );

/** The state after each move, and of all the branches merged forwards and backwards. */
function play(world, moves, tidy = () => {}) {
  const pool = Array(POOL).fill(world.emptyBranch);
  const made = moves.map(({ from, to, actions, times, reshaping, compacts }, turn) => {
    const inputs = from.map((place) => pool[place]);
    let branch = reshaping
      ? world.reshape(inputs, (states) => reshaped(reshaping, states, `f${turn}`))
      : world.merge(inputs);
    for (let lap = 0; lap < times; lap++) {
      actions.forEach((action, index) => {
        const tag = `${turn}.${index}`;
        const author = { tag, id: `${tag}.${lap}`, node: "n" };
        branch = writesOf(action, world.stateOf(branch), author).reduce(world.write, branch);
      });
    }
    pool[to ?? from[0]] = branch;
    if (compacts) tidy(pool);
    return world.stateOf(branch);
  });
  const merged = [pool, pool.toReversed()].map((all) => world.stateOf(world.merge(all)));
  return [...made, ...merged].map(essence);
}

const onOneField = (...fields) =>
  fc.constantFrom(...fields).map((field) => anAction.map((action) => ({ ...action, field })));

const anyMoves = fc.oneof(
  someMoves(anAction),
  onOneField("title", "log", "trail", "stack", "messages", "messages").chain((action) =>
    someMoves(action),
  ),
);

test("any forks, writes, filters and merges give what whole lists of writes give", () => {
  const property = fc.property(anyMoves, (moves) => {
    expect(play(library(), moves)).toEqual(play(model, moves));
  });
  fc.assert(property, search(600));
});

test("compaction changes no result", () => {
  const seeds = { title: "t", log: ["old"], total: 5, trail: "old", stack: ["old"] };
  const property = fc.property(anyMoves, fc.constantFrom(undefined, seeds), (moves, from) => {
    expect(play(library(from), moves, compact)).toEqual(play(library(from), moves));
  });
  fc.assert(property, search(600));
});

test("compaction changes no result when a reducer's past is long enough to be folded whole", () => {
  const moves = onOneField("trail").chain((action) =>
    someMoves(action, fc.constantFrom(1, 1, 1, 300)),
  );
  const property = fc.property(moves, (moves) => {
    expect(play(library(), moves, compact)).toEqual(play(library(), moves));
  });
  fc.assert(property, search(40));
});

test.each(["title", "log", "total", "trail", "messages"])(
  "compaction leaves a lone branch one cell for thousands of writes to %s",
  (field) => {
    const world = library();
    let branch = world.emptyBranch;
    const action = { field, op: "add", pick: 1 };
    for (let lap = 0; lap < 2000; lap++) {
      branch = writesOf(action, branch.state, { tag: "x" }).reduce(world.write, branch);
    }
    expect(compact([branch])).toBe(1);
  },
);
