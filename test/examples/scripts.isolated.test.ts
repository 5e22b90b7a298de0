import { describe, expect, it, onTestFinished, vi } from "vitest";

/** Runs an example in this process, and gives its graph and the lines that it has printed. */
async function load(name) {
  const lines = [];
  const log = vi
    .spyOn(console, "log")
    .mockImplementation((text) => lines.push(...text.split("\n")));
  onTestFinished(() => log.mockRestore());
  const { graph } = await import(`../../examples/${name}.ts`);
  return { graph, lines };
}

describe("the examples", () => {
  it("search as you type skips keystrokes, and cancels the run that is overtaken", async () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const { lines } = await load("search-as-you-type");
    vi.runAllTimers();
    expect(lines).toEqual([
      "sw: searching",
      "sw: cancelled",
      "switchM: searching",
      "switchM: done",
      "hits: switchMap, switchMap or mergeMap?",
    ]);
  });

  it("a model writes a workflow under its schema, is told its defects, and mends them", async () => {
    const { lines } = await load("written-by-a-model");
    const { model } = await import("../../examples/written-by-a-model.ts");
    const [first, second] = model.requests;

    expect(first.responseFormat.schema.properties.state.enum).toEqual(["Article"]);
    expect(JSON.stringify(second.prompt.at(-1))).toContain("$.edges[2]");
    expect(lines).toEqual([
      "The graph's JSON has 2 defects:",
      expect.stringContaining('unknown node "sumary". Did you mean "summary"?'),
      expect.stringContaining('Node "expert" is unreachable'),
      "Three sources on tides",
      "An expert's view of tides",
      "A summary of 2 notes",
    ]);
  });

  it("the voice speaks while it writes, and a new question stops both", async () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const { lines } = await load("voice");
    await vi.runAllTimersAsync();
    expect(lines).toEqual([
      "heard: Why are there tides?",
      "  written: The Moon pulls the sea.",
      "  speaking: The Moon pulls the sea.",
      "  written: The Earth turns beneath it.",
      "  speaking: The Earth turns beneath it.",
      "heard: When is high tide?",
      "  cut off: The Earth turns beneath it.",
      "  written: At six.",
      "  speaking: At six.",
      "  written: Bring boots.",
      "  speaking: Bring boots.",
      "said: At six. Bring boots.",
    ]);
  });

  it("map-reduce keeps its cap and its order, retries a busy page and skips a lost one", async () => {
    const { graph, lines } = await load("map-reduce");
    expect(lines).toEqual([
      "busy: again in 40 ms",
      "busy: again in 80 ms",
      "intro: 3 words",
      "state: 5 words",
      "joins: 3 words",
      "gone: skipped (Error: not found)",
      "tests: 5 words",
      "total: 16",
    ]);

    const steps = [];
    await graph.run(
      { pages: ["joins", "tests", "joins"] },
      { onEvent: ({ type }) => steps.push(type) },
    );
    expect(steps.filter((type) => type.startsWith("node-")).slice(0, 3)).toEqual([
      "node-start",
      "node-start",
      "node-end",
    ]);
    expect((await graph.run({})).report).toBe("total: 0");
  });

  it("the supervisor calls each worker once, and gets only their messages", async () => {
    const { graph, lines } = await load("supervisor");
    expect(Object.keys(await graph.run({}))).toEqual(["messages", "next"]);
    expect(lines).toEqual([
      ...["supervisor", "researcher", "  web", "  library", "  brief"],
      ...["supervisor", "writer", "  draft", "  polish", "supervisor"],
      "user: Why are there tides?",
      "brief: the Moon pulls the sea and the Earth turns beneath it",
      "polish: There are tides because the Moon pulls the sea and the Earth turns beneath it.",
    ]);
  });
});
