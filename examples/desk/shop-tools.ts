import { createMCPClient } from "@ai-sdk/mcp";
import { Experimental_StdioMCPTransport as StdioTransport } from "@ai-sdk/mcp/mcp-stdio";
import type { ToolSet } from "ai";

// Global, since the inspector loads this file anew after each edit, and each copy would start a server.
const kept = globalThis as { shopTools?: Promise<ToolSet> };

async function connect(): Promise<ToolSet> {
  const transport = new StdioTransport({
    command: process.execPath,
    args: ["--import", "tsx", "shop-server.ts"],
    cwd: import.meta.dirname,
  });
  const client = await createMCPClient({ transport });
  return (await client.tools()) as ToolSet;
}

/** The tools of the shop's MCP server. It starts at the first use, and ends with this process. */
export const shopTools = (): Promise<ToolSet> =>
  (kept.shopTools ??= connect().catch((error: unknown) => {
    delete kept.shopTools;
    throw error;
  }));
