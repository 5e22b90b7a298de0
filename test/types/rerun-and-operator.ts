import { GraphBuilder } from "rxfabric";
import { durable, memoryStore, type Outcome } from "rxfabric/durable";
import { record, rerun } from "rxfabric/testing";
import { of, type Observable } from "rxjs";
import { State } from "./fixtures.js";

const graph = new GraphBuilder(State)
  .addNode("a", () => {})
  .setEntryPoint("a")
  .build();

const recording = await record(graph, {});
(await rerun(graph, recording, { changed: ["a"] })).state.title satisfies string;
// @ts-expect-error the input is checked
await rerun(graph, recording, { input: { title: 1 } });

const runs = durable(graph, { store: memoryStore() });
const inputs$ = of({ title: "t" });
const outcomes$ = inputs$.pipe(runs.operator({ threadId: ({ title }) => title }));
outcomes$ satisfies Observable<Outcome<{ title: string }>>;
inputs$.pipe(runs.operator({ view: "events" })).subscribe(({ type }) => type);
// @ts-expect-error the key is a function of the input
runs.operator({ threadId: "t" });
// @ts-expect-error the inputs are checked
of({ title: 1 }).pipe(runs.operator());
