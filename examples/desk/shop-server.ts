// The shop's MCP server. It speaks the protocol on stdout, so it logs to stderr.
import { setTimeout as sleep } from "node:timers/promises";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StdioServerTransport } from "@modelcontextprotocol/sdk/server/stdio.js";
import * as z from "zod";
import { findOrder } from "./orders.js";
import { payments } from "./payments.js";

const answer = (text: string) => ({ content: [{ type: "text" as const, text }] });
const server = new McpServer({ name: "shop", version: "1.0.0" });

server.registerTool(
  "find_order",
  {
    description: "Looks an order up by its id. Gives null if there is none.",
    inputSchema: { orderId: z.string() },
  },
  ({ orderId }) => {
    console.error(`find_order ${orderId}`);
    const order = findOrder(orderId);
    const isRefunded = payments.list().some((payment) => payment.orderId === order?.orderId);
    return answer(JSON.stringify(isRefunded ? { ...order, status: "refunded" } : (order ?? null)));
  },
);

server.registerTool("refund_policy", { description: "Says what can be refunded." }, async () => {
  console.error("refund_policy");
  // Slow, so that there is time to stop the desk while a tool runs.
  await sleep(2000);
  return answer("An order that has been delivered can be refunded in full, once.");
});

console.error(`The shop's MCP server is process ${process.pid}`);
process.stdin.on("end", () => process.exit());
await server.connect(new StdioServerTransport());
