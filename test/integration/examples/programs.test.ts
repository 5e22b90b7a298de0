import { describe, expect, it } from "vitest";
import { UUID, asText, results } from "../../examples/reference-results.js";
import { run } from "../../project/samples.js";

describe("the examples", () => {
  it("compile strictly", async () => {
    expect(await run("npx", ["tsc", "-p", "examples"])).toBe("");
  });

  it("all run by the README's command", async () => {
    const output = await run("npm", ["run", "examples"]);
    expect(output.match(/^=== examples\/reference\//gm)).toHaveLength(8);
    expect(output.match(/^graph TD$/gm).length).toBeGreaterThanOrEqual(8);
    expect(output.match(/(?<=^=== examples\/)[\w-]+(?=\.ts$)/gm)).toEqual([
      "map-reduce",
      "search-as-you-type",
      "supervisor",
      "voice",
      "written-by-a-model",
    ]);
    expect(output).toContain("assistant: The user declined. That is the end of the script.");
    expect(output).toMatch(/Replayed: The Moon.*stricter router: approved\nCalls of .*: 0\n/s);
    expect(output).toMatch(/Answer with: approve A-2\n.*\nRefunded, with/s);
  });
});

it.each(Object.entries(results))(
  "the %s example prints its Mermaid and its final state",
  async (name, result) => {
    const { graph } = await import(`../../../examples/reference/${name}.ts`);
    const printed = await run(process.execPath, [
      "--import",
      "tsx",
      `examples/reference/${name}.ts`,
    ]);
    expect(printed.replace(UUID, "id")).toBe(`${graph.toMermaid()}\n${asText(result)}\n`);
  },
);
