import { END, GraphBuilder, defineState, local, send, sum } from "rxfabric";
import type { DrawableEvent } from "rxfabric/draw";
import { type Observable, map, timer } from "rxjs";
import { TestScheduler } from "rxjs/testing";
import * as z from "zod";

export const State = defineState({ count: sum(), item: local(z.number().default(0)) });

export const builder = () => new GraphBuilder(State);

export const takes = (ms: number) => () => timer(ms).pipe(map(() => ({ count: 1 })));

export const fail = (message: string): never => {
  throw new Error(message);
};

export const failsAfter = (ms: number, message: string) => () =>
  timer(ms).pipe(map(() => fail(message)));

/** The events of a run in virtual time, to its end whatever that is. */
export function eventsOf(graph: { events$(input: object): Observable<DrawableEvent> }) {
  const events: DrawableEvent[] = [];
  new TestScheduler(() => {}).run(() => {
    graph.events$({}).subscribe({ next: (event) => events.push(event), error: () => {} });
  });
  return events;
}

export const throughJson = (events: DrawableEvent[]): DrawableEvent[] =>
  JSON.parse(JSON.stringify(events));

/** Sends three items to the node `work`. */
export const fanOut = (work, options = {}) =>
  builder()
    .addNode("split", takes(0))
    .addNode("work", work, options)
    .addConditionEdge("split", () => [0, 1, 2].map((item) => send("work", { item })), {
      possibleTargets: ["work"],
    })
    .setEntryPoint("split")
    .build();

/** The first item fails, after the others are done. */
export const failingItem = () =>
  fanOut(({ item }) => (item === 0 ? failsAfter(50, "bad item") : takes(10))());

/** `slow` would take 500 ms, but the node beside it fails after 20. */
export const doomed = () =>
  builder()
    .addNode("slow", takes(500))
    .addNode("broken", failsAfter(20, "down"))
    .addEdge("start", "slow")
    .addEdge("start", "broken")
    .build();

/** Runs `inner` as the node `sub`, and then goes on for 100 ms. */
export const around = (inner, options = {}) =>
  builder()
    .addNode("sub", inner, options)
    .addNode("after", takes(100))
    .addEdge("sub", "after")
    .setEntryPoint("sub")
    .build();

export const routedBy = (router) =>
  builder()
    .addNode("pick", takes(10))
    .addConditionEdge("pick", router, { possibleTargets: ["pick", END] })
    .setEntryPoint("pick")
    .build();
