import { createMCPClient } from "@ai-sdk/mcp";
import { expect, it, vi } from "vitest";

vi.mock("@ai-sdk/mcp", () => ({ createMCPClient: vi.fn(async () => ({ tools: () => ({}) })) }));

it("the desk starts one MCP server, however often the inspector loads it", async () => {
  for (let loads = 0; loads < 2; loads++) {
    vi.resetModules();
    await (await import("../../examples/desk/shop-tools.js")).shopTools();
  }
  expect(createMCPClient).toHaveBeenCalledTimes(1);
});
