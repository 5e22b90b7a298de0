import { describe, expect, it, onTestFinished, vi } from "vitest";
import { run } from "./samples.js";

const linesOf = async (name) =>
  (await run(process.execPath, ["--import", "tsx", `examples/${name}.ts`])).trimEnd().split("\n");

describe("the examples", () => {
  it("compile strictly", async () => {
    expect(await run("npx", ["tsc", "-p", "examples"])).toBe("");
  }, 240_000);

  it("all run by the README's command", async () => {
    const output = await run("npm", ["run", "examples"]);
    expect(output.match(/^=== examples\/reference\//gm)).toHaveLength(8);
    expect(output.match(/^graph TD$/gm).length).toBeGreaterThanOrEqual(8);
    expect(output.match(/(?<=^=== examples\/)[\w-]+(?=\.ts$)/gm)).toEqual([
      "map-reduce",
      "search-as-you-type",
      "supervisor",
    ]);
    expect(output).toContain("assistant: The user declined. That is the end of the script.");
  }, 240_000);

  it("search as you type skips keystrokes, and cancels the run that is overtaken", async () => {
    const log = vi.spyOn(console, "log").mockImplementation(() => {});
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers().restoreAllMocks());
    await import("../../examples/search-as-you-type.js");
    vi.runAllTimers();
    expect(log.mock.calls.flat()).toEqual([
      "sw: searching",
      "sw: cancelled",
      "switchM: searching",
      "switchM: done",
      "hits: switchMap, switchMap or mergeMap?",
    ]);
  });

  it("map-reduce retries a busy page, skips a lost one, and keeps the list's order", async () => {
    expect(await linesOf("map-reduce")).toEqual([
      "busy: again in 40 ms",
      "busy: again in 80 ms",
      "intro: 3 words",
      "state: 5 words",
      "joins: 3 words",
      "gone: skipped (Error: not found)",
      "tests: 5 words",
      "total: 16",
    ]);
  });

  it("the supervisor calls each worker once, and gets only their messages", async () => {
    expect(await linesOf("supervisor")).toEqual([
      ...["supervisor", "researcher", "  web", "  library", "  brief"],
      ...["supervisor", "writer", "  draft", "  polish", "supervisor"],
      "user: Why are there tides?",
      "brief: the Moon pulls the sea and the Earth turns beneath it",
      "polish: There are tides because the Moon pulls the sea and the Earth turns beneath it.",
    ]);
  });
});
