import { delay, map, of, pipe, timer, type Observable } from "rxjs";
import { expectTypeOf } from "vitest";
import {
  END,
  GraphBuilder,
  START,
  operatorNode,
  replace,
  send,
  type NodeFunction,
  type Router,
  type StateDefinition,
  type StateOf,
} from "rxfabric";
import { State } from "./fixtures.js";

type Snapshot = StateOf<typeof State>;

const named: NodeFunction<typeof State> = () => ({ title: "a" });
const router: Router<typeof State> = () => "a";
const child = new GraphBuilder(State).addNode("x", named).setEntryPoint("x").build();

const builder = new GraphBuilder(State)
  .addNode("a", named)
  .addNode("nothing", () => {})
  .addNode("same", (state) => state)
  .addNode("maybe", ({ total }) => (total > 1 ? { title: "a" } : undefined))
  .addNode("promise", async () => ({ messages: { role: "user", content: "hi" } }))
  .addNode("stream", () => timer(1).pipe(map(() => ({ note: replace(undefined) }))))
  .addNode("generator", async function* () {
    yield { messages: [{ role: "assistant", content: "hi" }] };
    yield { total: 1 };
  })
  .addNode("wait", operatorNode(delay(1)))
  .addNode(
    "piped",
    operatorNode(
      pipe(
        delay(1),
        map(({ title }) => ({ log: [title] })),
      ),
    ),
  )
  .addNode("child", child)
  .addNode("join", named, {
    actionMode: "all",
    multiInputMergeStrategy: {
      all: (states) => ({ total: states.length }),
      one: ([first]) => first,
    },
  })
  .addEdge(START, "a")
  .addEdge("a", END, { stateFilter: (draft) => void draft.doc.tags.push("a") })
  .addEdge("a", "join", {
    stateFilter: ({ log }) => ({ log, messages: [{ role: "user", content: "hi" }] }),
  })
  .addConditionEdge("a", router, { possibleTargets: ["a"] })
  .addConditionEdge("a", async ({ total }) => (total ? "a" : END), { possibleTargets: ["a", END] })
  .addConditionEdge("a", () => ["a", (draft) => void (draft.log = [])], { possibleTargets: ["a"] })
  .addConditionEdge(
    "a",
    ({ log }) => (log.length > 0 ? log.map((title) => send("a", { title })) : END),
    { possibleTargets: ["a", END] },
  )
  .addConditionEdge("a", () => send("a", {}, { stateFilter: (draft) => void (draft.total = 1) }), {
    possibleTargets: ["a"],
  });

expectTypeOf(builder.build().run({ title: "a" })).toEqualTypeOf<Promise<Snapshot>>();
expectTypeOf(builder.build().states$({})).toEqualTypeOf<Observable<Snapshot>>();

// @ts-expect-error a misspelt source
builder.addEdge("jion", "a");
// @ts-expect-error a misspelt target
builder.addEdge("a", "jion");
// @ts-expect-error nothing leaves END
builder.addEdge(END, "a");
// @ts-expect-error a misspelt entry point
builder.setEntryPoint("jion");
// @ts-expect-error a misspelt possible target
builder.addConditionEdge("a", () => "a", { possibleTargets: ["a", "jion"] });
// @ts-expect-error a route that is not listed
builder.addConditionEdge("a", () => "join", { possibleTargets: ["a"] });
// @ts-expect-error a send that is not listed
builder.addConditionEdge("a", () => [send("join")], { possibleTargets: ["a"] });
// @ts-expect-error possibleTargets is required
builder.addConditionEdge("a", () => "a", {});

// @ts-expect-error a misspelt field
builder.addNode("b", () => ({ titel: "a" }));
// @ts-expect-error beside a correct one
builder.addNode("b", () => ({ total: 1, titel: "a" }));
// @ts-expect-error in a promise
builder.addNode("b", async () => ({ total: 1, titel: "a" }));
// @ts-expect-error in an Observable
builder.addNode("b", () => of({ total: 1, titel: "a" }));
// @ts-expect-error in a send
builder.addConditionEdge("a", () => send("a", { itme: 1 }), { possibleTargets: ["a"] });
// @ts-expect-error in the input
builder.build().run({ total: 1, titel: "a" });

// @ts-expect-error a wrong value
builder.addNode("b", () => ({ title: 1 }));
// @ts-expect-error in a promise
builder.addNode("b", async () => ({ title: 1 }));
// @ts-expect-error in an Observable
builder.addNode("b", () => of({ title: 1 }));
// @ts-expect-error from an operator
builder.addNode("b", operatorNode(map(() => ({ title: 1 }))));
// @ts-expect-error in a send
builder.addConditionEdge("a", () => send("a", { item: "1" }), { possibleTargets: ["a"] });
// @ts-expect-error in a draft
builder.addEdge("a", "a", { stateFilter: (draft) => void draft.log.push(1) });
// @ts-expect-error from a strategy
builder.addNode("b", named, { multiInputMergeStrategy: { all: () => ({ title: 1 }) } });

// @ts-expect-error no delta
builder.addNode("b", () => "done");
// @ts-expect-error no node
builder.addNode("b", 5);
// @ts-expect-error no such mode
builder.addNode("b", named, { actionMode: "every" });

// A helper may be generic in its state.
export const withNode = <Shape extends StateDefinition>(
  builder: GraphBuilder<Shape>,
  node: NodeFunction<Shape>,
) => builder.addNode("given", node).addNode("idle", () => {});

// Statement by statement and in loops, any string will do.
declare const names: string[];
const stepwise = new GraphBuilder(State);
stepwise.addNode("first", named);
stepwise.addNode("second", named);
stepwise.addEdge("first", "second");
stepwise.addConditionEdge("second", ({ title }) => title, { possibleTargets: names });
for (const name of names) stepwise.addNode(name, named).addEdge("first", name);
for (const at of [1, 2]) stepwise.addEdge(`step${at}`, `step${at + 1}`);
stepwise.setEntryPoint("first");

let reassigned = new GraphBuilder(State);
for (const name of names) reassigned = reassigned.addNode(name, named);
reassigned = reassigned.addNode("last", named);
reassigned.addEdge("last", END);

// Context and chunks.
interface Context {
  readonly rate: number;
}

const typed = new GraphBuilder<typeof State, Context, string>(State)
  .addNode("a", (_, { context, emit }) => {
    emit("token");
    // @ts-expect-error a chunk is a string
    emit(1);
    return { total: context.rate };
  })
  .addNode("child", child)
  .addConditionEdge("a", (_, { context }) => (context.rate ? "child" : END), {
    possibleTargets: ["child", END],
  })
  .setEntryPoint("a")
  .build();

typed.events$({}, { context: { rate: 1 } }).subscribe((event) => {
  if (event.type === "chunk") expectTypeOf(event.chunk).toEqualTypeOf<string>();
});
// @ts-expect-error the context is required
typed.run({});
// @ts-expect-error and typed
typed.run({}, { context: { rate: "1" } });
// @ts-expect-error this parent has no context to give its subgraph
builder.addNode("b", typed);

builder.addNode("untyped", (_, { context }) => void expectTypeOf(context).toBeUnknown());

const needsDb = new GraphBuilder<typeof State, { db: string }>(State)
  .addNode("x", named)
  .setEntryPoint("x")
  .build();

new GraphBuilder(State).addNode("calls", async (_state, { call }) => {
  expectTypeOf(await call("k", child, { title: "a" })).toEqualTypeOf<Snapshot>();
  // @ts-expect-error: the input does not fit
  await call("k", child, { title: 1 });
  // @ts-expect-error: the called graph needs a context that this one lacks
  await call("k", needsDb, {});
});
new GraphBuilder<typeof State, { db: string; more: 1 }>(State).addNode("calls", (_state, ctx) =>
  ctx.call("k", needsDb, {}),
);
