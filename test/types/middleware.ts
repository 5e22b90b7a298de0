import { EMPTY, of, tap } from "rxjs";
import { expectTypeOf } from "vitest";
import * as z from "zod";
import {
  GraphBuilder,
  cache,
  limit,
  type BuildOptions,
  type Middleware,
  type NodeContext,
  type NodeFunction,
  type NodeOptions,
  type StateOf,
  type StepContext,
  type StepFunction,
} from "rxfabric";
import { State } from "./fixtures.js";

type Services = { user: string };

const logged: Middleware = (attempt, next) => next().pipe(tap(() => attempt.node));
const typed: Middleware<StateOf<typeof State>, Services> = ({ state, context }, next) =>
  state.title === context.user ? EMPTY : next();
const shared = limit({ concurrency: 2, rate: { count: 1, per: 1000 } });
const apart = cache<StateOf<typeof State>>({ key: ({ title }) => title });

const graph = new GraphBuilder<typeof State, Services>(State)
  .addNode("a", () => {}, { use: [logged, typed, shared, apart, limit({ concurrency: 1 })] })
  .addNode("b", () => {}, {
    use: [
      cache({ key: (state) => state.title }),
      cache({ key: ({ total }, { context }) => `${context.user} ${total.toFixed()}` }),
      ({ state }, next) => (state.total > 1 ? of({ title: "big" }) : next()),
    ],
  })
  // @ts-expect-error the state has no such field
  .addNode("c", () => {}, { use: [cache({ key: (state) => state.titel })] })
  // @ts-expect-error a key is a string or a number
  .addNode("d", () => {}, { use: [cache({ key: (state) => state.doc })] })
  // @ts-expect-error a middleware gives an Observable
  .addNode("e", () => {}, { use: [async (_attempt, next) => next()] })
  .build({ use: [logged, typed, shared, cache({ key: (state) => state.title })] });

const context = { user: "a" };
void graph.run(
  {},
  { context, use: [logged, typed, shared, cache({ key: (state) => state.title })] },
);
graph.operator({ context, use: [logged], notices: of({ name: "paid", value: 1 }) });

new GraphBuilder(State).addNode("sub", new GraphBuilder(State).build(), { use: [logged, shared] });
// @ts-expect-error this graph has no context for it
new GraphBuilder(State).addNode("a", () => {}, { use: [typed] });

// Waits take their types from schemas.
const waits: StepFunction<typeof State, Services> = async (_state, ctx) => {
  const schema = z.object({ size: z.string().transform(Number) });
  expectTypeOf(ctx).toEqualTypeOf<StepContext<Services>>();
  expectTypeOf(ctx.threadId).toEqualTypeOf<string | undefined>();
  expectTypeOf(await ctx.interrupt("?", { key: "k", schema })).toEqualTypeOf<{ size: number }>();
  expectTypeOf(await ctx.waitFor("n", { schema, timeout: 1 })).toEqualTypeOf<{ size: number }>();
  expectTypeOf(await ctx.interrupt<boolean>("?", { key: "k" })).toEqualTypeOf<boolean>();
  expectTypeOf(await ctx.interrupt()).toBeUnknown();
  expectTypeOf(await ctx.waitFor("n")).toBeUnknown();
  await ctx.sleep(new Date(), { key: "k" });
  // @ts-expect-error a sleep has no timeout
  await ctx.sleep(1, { timeout: 1 });
};

new GraphBuilder<typeof State, Services>(State)
  .addNode("apart", waits)
  .addNode("inline", (_state, { sleep }) => sleep(1), { onError: (_e, _s, { sleep }) => sleep(1) })
  .addNode("wrapped", (state, ctx) => waits(state, { ...ctx, context: { user: "b" } }));

// Code that knows of no middleware and no waits.
const options: BuildOptions = { name: "plain", maxTurns: 5 };
const nodeOptions: NodeOptions<typeof State> = {
  onError: (_error, _state, _ctx: NodeContext) => {},
};
const plain: NodeFunction<typeof State> = async (_state, { interrupt }) => ({
  title: await interrupt<string>("?"),
});
new GraphBuilder(State).addNode("a", plain, nodeOptions).build(options);
new GraphBuilder<typeof State, Services>(State).addNode("a", plain).build(options);

// One type under two names: a `NodeFunction` has the whole context.
const whole: NodeFunction<typeof State> = (_state, ctx) => ctx.sleep(1, { key: ctx.id });
export const same: StepFunction<typeof State> = whole;
