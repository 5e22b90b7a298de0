import {
  GraphBuilder,
  defineState,
  type GraphEvent,
  type Progress,
  type StepFunction,
} from "rxfabric";
import { explore, record, replay, simulate } from "rxfabric/testing";
import { of, type Observable } from "rxjs";
import * as z from "zod";
import { State } from "./fixtures.js";

export const Billing = defineState({ amount: z.number() });
const graph = new GraphBuilder<typeof State, { user: string }>(State)
  .addNode("a", () => {})
  .setEntryPoint("a")
  .build();
const context = { user: "u" };
const inputs$ = of({ title: "t" });

inputs$.pipe(graph.operator({ context })) satisfies Observable<{ title: string }>;
inputs$.pipe(graph.operator({ context, view: "states" })) satisfies Observable<{ title: string }>;
inputs$.pipe(graph.operator({ context, view: "progress" })) satisfies Observable<
  Progress<{ title: string }>
>;
inputs$.pipe(
  graph.operator({ context, view: "events", onFailure: () => of(null) }),
) satisfies Observable<Pick<GraphEvent, "type"> | null>;
// @ts-expect-error progress is no state
inputs$.pipe(graph.operator({ context, view: "progress" })) satisfies Observable<{ title: string }>;
// @ts-expect-error there is no such view
graph.operator({ context, view: "state" });

const think: StepFunction<typeof Billing> = ({ amount }) => ({ amount });
graph.withNodes({
  a: ({ title }, ctx) => ({ log: [title, ctx.context.user] }),
  "billing/think": think,
  "billing/charge": async ({ title, amount }, { attempt }) => ({
    receipt: [title, amount, attempt],
  }),
});
const byName: Record<string, StepFunction<typeof State>> = {};
graph.withNodes(byName);
// @ts-expect-error the graph's own nodes are still checked
graph.withNodes({ a: () => ({ title: 1 }) });
// @ts-expect-error a path takes a function or a graph
graph.withNodes({ "billing/think": 1 });

(await simulate(graph, {}, { context })).state.size satisfies number;
// @ts-expect-error the graph needs its context
await simulate(graph, {});
// @ts-expect-error the input is checked
await simulate(graph, { title: 1 }, { context });
// No node is called, so a replay needs no context.
(await replay(graph, await record(graph, {}, { context }))).state.title satisfies string;

// The check sees the fake as it is, with what it has beyond the graph's context.
await explore(
  graph,
  {},
  {
    context: () => ({ ...context, calls: 0 }),
    check: ({ state, context }) =>
      (state.size satisfies number) === (context.calls satisfies number),
  },
);
// @ts-expect-error the graph needs its context
await explore(graph, {});
// @ts-expect-error each run needs a context of its own
await explore(graph, {}, { context });
// @ts-expect-error the context is checked
await explore(graph, {}, { context: () => 1 });
