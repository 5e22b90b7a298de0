import { createMCPClient } from "@ai-sdk/mcp";
import { Experimental_StdioMCPTransport as StdioTransport } from "@ai-sdk/mcp/mcp-stdio";
import type { ToolSet } from "ai";
import { BOOKS } from "./payments.js";

// Global, since the inspector loads this file anew after each edit, and each copy would start a server.
const kept = globalThis as { shopTools?: Promise<ToolSet> | undefined };

async function connect(onClose: () => void): Promise<ToolSet> {
  const transport = new StdioTransport({
    command: process.execPath,
    args: ["--import", "tsx", "shop-server.ts"],
    cwd: import.meta.dirname,
    env: { BOOKS },
  });
  const client = await createMCPClient({ transport });
  const closeClient = transport.onclose;
  transport.onclose = () => {
    onClose();
    closeClient?.();
  };
  return (await client.tools()) as ToolSet;
}

/** The tools of the shop's MCP server. It starts at the first use, and again if it has died. */
export function shopTools(): Promise<ToolSet> {
  if (kept.shopTools) return kept.shopTools;
  const forget = () => {
    if (kept.shopTools === tools) kept.shopTools = undefined;
  };
  const tools = connect(forget);
  tools.catch(forget);
  kept.shopTools = tools;
  return tools;
}
