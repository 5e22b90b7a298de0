// Fetches pages two at a time, tries again when a server is busy, and reports in the list's order.
import { setTimeout as sleep } from "node:timers/promises";
import { GraphBuilder, START, append, defineState, local, send, sum } from "rxfabric";
import * as z from "zod";

const State = defineState({
  pages: z.array(z.string()),
  page: local(z.string()),
  lines: append(z.string()),
  words: sum(),
  report: z.string(),
});

class Busy extends Error {}

const site = new Map([
  ["intro", "Graphs are streams"],
  ["state", "Every write counts exactly once"],
  ["joins", "Order is logical"],
  ["tests", "Time is virtual in tests"],
]);

/** Stands in for a request: "intro" is slow, "state" is busy twice, and other pages may be gone. */
async function download(page: string, attempt: number, signal: AbortSignal): Promise<string> {
  await sleep(page === "intro" ? 200 : 40, undefined, { signal });
  if (page === "state" && attempt < 3) throw new Busy();
  const text = site.get(page);
  if (!text) throw new Error("not found");
  return text;
}

export const graph = new GraphBuilder(State)
  .addNode(
    "count",
    async ({ page }, { attempt, signal }) => {
      const words = (await download(page, attempt, signal)).split(" ").length;
      return { words, lines: [`${page}: ${words} words`] };
    },
    {
      concurrency: 2,
      retry: { count: 3, delay: (attempt) => 20 * 2 ** attempt, when: (e) => e instanceof Busy },
      onError: (error, { page }) => ({ lines: [`${page}: skipped (${String(error)})`] }),
    },
  )
  .addNode("report", ({ lines, words }) => ({ report: [...lines, `total: ${words}`].join("\n") }), {
    actionMode: "settled",
  })
  .addConditionEdge(
    START,
    ({ pages }) => (pages.length > 0 ? pages.map((page) => send("count", { page })) : "report"),
    { possibleTargets: ["count", "report"] },
  )
  .addEdge("count", "report")
  .build({ name: "word count" });

const { report } = await graph.run(
  { pages: ["intro", "state", "joins", "gone", "tests"] },
  {
    onEvent(event) {
      if (event.type === "node-retry") console.log(`busy: again in ${event.delay} ms`);
    },
  },
);
console.log(report);
