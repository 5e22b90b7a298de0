import { expect, test } from "vitest";
import * as z from "zod";
import { GraphBuilder, defineState, reducer } from "rxfabric";
import { failureOf, finalState } from "../engine/helpers.js";
import { chain } from "./helpers.js";

const around = (parents, childs) =>
  new GraphBuilder(defineState({ best: parents }))
    .addNode("inner", chain({ best: childs }, { best: 5 }).build())
    .setEntryPoint("inner");

const add = (a, b) => a + b;
const upTo = (most) => reducer(z.number(), (a, b) => Math.min(a + b, most));

test.each([
  ["recipe", reducer(z.number(), (a, b) => Math.max(a, b))],
  ["combine", reducer(z.number(), add, { combine: add })],
])("a subgraph's field with another %s than its parent's is refused", (_, childs) => {
  expect(() => around(reducer(z.number(), add), childs).build()).toThrow(
    /Node "inner": field "best" has one reducer in the subgraph.*Declare the field once/,
  );
});

test("recipes of one source are refused at the write on which they disagree", async () => {
  const error = await failureOf(around(upTo(10), upTo(6)), { best: 3 });
  expect(error).toMatchObject({ code: "INVALID_UPDATE", node: "n0", path: ["inner"] });
  expect(error.message).toContain("Declare the field once");
});

test("a function may make the field for each of the states", () => {
  expect(finalState(around(upTo(10), upTo(10)), { best: 3 }).best).toBe(8);
  class Money {
    constructor(readonly cents) {}
  }
  const money = () => reducer(z.any(), (old, cents) => [new Money((old?.[0].cents ?? 0) + cents)]);
  expect(finalState(around(money(), money()), { best: 3 }).best[0].cents).toBe(8);
});
