import { END, GraphBuilder, appendMessages, defineState, sum } from "rxfabric";
import { type DrawableEvent, drawRun } from "rxfabric/draw";
import { durable, memoryStore } from "rxfabric/durable";
import { type Observable, lastValueFrom, map, throwError, timer, toArray } from "rxjs";
import { TestScheduler } from "rxjs/testing";
import { describe, expect, it } from "vitest";
import { importProgram, samplesOf } from "../project/samples.js";
import { barsOf } from "./read-svg.js";

const State = defineState({ count: sum() });
const takes = (ms: number) => () => timer(ms).pipe(map(() => ({ count: 1 })));

function inVirtualTime(events$: Observable<DrawableEvent>): DrawableEvent[] {
  const events: DrawableEvent[] = [];
  new TestScheduler(() => {}).run(() => void events$.subscribe((event) => events.push(event)));
  return events;
}

describe("drawRun of a real run", () => {
  it("is, for the README's program, the README's picture", async () => {
    const [program] = samplesOf("README.md");
    const { graph, printed } = await importProgram(`
      export const printed = [];
      const console = { log: (line) => printed.push(line) };
      ${program}
      export { graph };`);
    expect(printed).toEqual([/\/\/ prints: (.*)/.exec(program)[1]]);
    const svg = drawRun(graph, inVirtualTime(graph.events$({})));
    await expect(svg).toMatchFileSnapshot("../../docs/images/first-run.svg");
  });

  it("gives a subgraph's nodes lanes below its own, and marks a recovery", () => {
    const inner = new GraphBuilder(State)
      .addNode("fetch", () => throwError(() => new Error("down")), {
        retry: { count: 1, delay: 40 },
        onError: takes(60),
      })
      .setEntryPoint("fetch")
      .build();
    const graph = new GraphBuilder(State)
      .addNode("research", inner)
      .addNode("fetch", takes(50))
      .addEdge("research", "fetch")
      .setEntryPoint("research")
      .build();
    const bars = barsOf(drawRun(graph, inVirtualTime(graph.events$({}))));
    expect(bars.toSorted((a, b) => a.y - b.y).map(({ title }) => title)).toEqual([
      "research: done in 100 ms",
      "research › fetch: done in 100 ms\ndown\ndown",
      "fetch: done in 50 ms",
    ]);
  });

  it("takes the stored events of a durable run that paused and resumed", async () => {
    const graph = new GraphBuilder(State)
      .addNode("plan", () => ({ count: 1 }))
      .addNode("ask", async (_, { interrupt }) => ({ count: await interrupt<number>("How many?") }))
      .addEdge("plan", "ask")
      .setEntryPoint("plan")
      .build();
    const runs = durable(graph, { store: memoryStore() });
    const { runId, interrupts } = await runs.start({});
    await runs.resume(runId, { answers: { [interrupts[0].id]: 2 } });

    const svg = drawRun(graph, await lastValueFrom(runs.events$(runId).pipe(toArray())));
    expect(barsOf(svg).map(({ title }) => /^\w+: \w+/.exec(title)[0])).toEqual([
      "plan: done",
      "ask: paused",
      "ask: done",
    ]);
  });

  it("keeps the page of a 1,000-step chat small", () => {
    const content = "Some words for the chat. ".repeat(8);
    const graph = new GraphBuilder(defineState({ messages: appendMessages() }))
      .addNode("chat", () => ({ messages: [{ role: "assistant", content }] }))
      .addConditionEdge("chat", ({ messages }) => (messages.length < 1000 ? "chat" : END), {
        possibleTargets: ["chat", END],
      })
      .setEntryPoint("chat")
      .build();
    const html = drawRun(graph, inVirtualTime(graph.events$({})), { format: "html" });
    expect(barsOf(html)).toHaveLength(1000);
    // Its inputs hold 500,000 messages: even one number for each would pass this.
    expect(html.length).toBeLessThan(1_500_000);
  });
});
