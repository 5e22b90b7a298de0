// A graph as an operator: a pause in typing starts a run, and the next one cancels it.
import { GraphBuilder, START, append, defineState } from "rxfabric";
import { concatMap, debounceTime, map, of, timer } from "rxjs";
import * as z from "zod";

const State = defineState({ query: z.string(), hits: append(z.string()) });

/** Stands in for a request to a slow index. */
const lookUp$ = (index: string[], query: string, ms: number) =>
  timer(ms).pipe(map(() => ({ hits: index.filter((entry) => entry.startsWith(query)) })));

export const graph = new GraphBuilder(State)
  .addNode("operators", ({ query }) => lookUp$(["switchMap", "switchAll", "scan"], query, 600))
  .addNode("guides", ({ query }) => lookUp$(["switchMap or mergeMap?", "subjects"], query, 400))
  .addEdge(START, "operators")
  .addEdge(START, "guides")
  .build({ name: "search" });

// In a page: fromEvent(box, "input").pipe(map(() => box.value))
const typed$ = of(
  { text: "s", after: 0 },
  { text: "sw", after: 40 },
  { text: "switch", after: 300 },
  { text: "switchM", after: 40 },
).pipe(concatMap(({ text, after }) => timer(after).pipe(map(() => text))));

typed$
  .pipe(
    debounceTime(150),
    map((query) => ({ query })),
    graph.operator({
      mode: "switch",
      onEvent(event) {
        if (event.type === "run-start") console.log(`${event.state.query}: searching`);
        if (event.type === "run-end") console.log(`${event.state.query}: ${event.status}`);
      },
    }),
  )
  .subscribe(({ hits }) => console.log(`hits: ${hits.join(", ")}`));
