import { describe, expect, it } from "vitest";
import { run } from "./samples.js";

describe("the examples", () => {
  it("compile strictly", async () => {
    expect(await run("npx", ["tsc", "-p", "examples"])).toBe("");
  }, 240_000);

  it("all run by the README's command", async () => {
    const output = await run("npm", ["run", "examples"]);
    expect(output.match(/^=== examples\/reference\//gm)).toHaveLength(8);
    expect(output.match(/^graph TD$/gm).length).toBeGreaterThanOrEqual(8);
    expect(output).toContain("assistant: The user declined. That is the end of the script.");
  }, 240_000);
});
