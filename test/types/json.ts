import { expectTypeOf } from "vitest";
import * as z from "zod";
import * as mini from "zod/mini";
import {
  GraphBuilder,
  append,
  defineState,
  local,
  reducer,
  replace,
  type DeltaOf,
  type StateOf,
} from "rxfabric";

const State = defineState({
  data: z.json(),
  small: mini.json(),
  doc: z.object({ body: z.json().optional() }),
  byName: z.record(z.string(), z.json()),
  log: append(z.json()),
  item: local(z.json()),
  last: reducer(z.json(), (_draft, next) => next),
});

declare const state: StateOf<typeof State>;
declare function write(delta: DeltaOf<typeof State>): void;

write({ data: { list: [1, "a", null, { deep: true }] }, log: [1, [2]], last: "a" });
write({ data: state.small, doc: { body: state.data }, byName: { a: state.last } });
write({ log: replace([state.data]), item: replace({ a: [1] }) });
// @ts-expect-error a date is not JSON
write({ data: { at: new Date() } });
// @ts-expect-error nor is a function
write({ log: [() => 1] });

if (typeof state.data === "string") expectTypeOf(state.data).toBeString();
expectTypeOf(state.data).not.toBeAny();
// @ts-expect-error JSON in a state is readonly too
(state.data as Extract<typeof state.data, readonly unknown[]>).push(1);

const graph = new GraphBuilder(State)
  .addNode("a", ({ data }) => ({ data: [data], log: [data] }))
  .addNode("b", async ({ doc }) => ({ doc: { ...doc, body: { a: 1 } } }))
  .addEdge("a", "b", { stateFilter: (draft) => void (draft.data = { kept: draft.small }) })
  .setEntryPoint("a")
  .build();

expectTypeOf((await graph.run({ data: [1] }, { from: state })).data).toEqualTypeOf(state.data);
