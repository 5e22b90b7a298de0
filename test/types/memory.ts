import * as z from "zod";
import {
  append,
  defineMemory,
  defineState,
  replace,
  sum,
  type Middleware,
  type StateOf,
  type StepContext,
} from "rxfabric";
import type { DurableRuns } from "rxfabric/durable";

export const profile = defineMemory("profile", { facts: append(z.string()), spent: sum() });
const State = defineState({ spent: sum() });

export async function node(ctx: StepContext): Promise<StateOf<typeof profile>> {
  const state = await ctx.recall(profile, "ann");
  ctx.remember(profile, "ann", { facts: replace(state.facts.slice(1)), spent: 1 });
  // @ts-expect-error -- the state is readonly
  state.facts.push("tabs");
  // @ts-expect-error -- there is no such field
  ctx.remember(profile, "ann", { spnt: 1 });
  // @ts-expect-error -- a sum takes a number
  ctx.remember(profile, "ann", { spent: "1" });
  // @ts-expect-error -- a graph's state is no memory
  await ctx.recall(State, "ann");
  return state;
}

export const counting: Middleware = (attempt, next) => {
  attempt.remember(profile, "ann", { spent: 1 });
  return next();
};

export async function outside(runs: DurableRuns<typeof State>): Promise<number> {
  const memory = runs.memory(profile, "ann");
  await memory.update({ facts: ["tabs"] });
  // @ts-expect-error -- a list takes a list
  await memory.update({ facts: "tabs" });
  return (await memory.state()).spent;
}
