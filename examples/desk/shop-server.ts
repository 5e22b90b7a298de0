// The shop's MCP server. It speaks the protocol on stdout, so it logs to stderr.
import { setTimeout as sleep } from "node:timers/promises";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StdioServerTransport } from "@modelcontextprotocol/sdk/server/stdio.js";
import * as z from "zod";

const ORDERS = [
  { orderId: "A-1001", item: "desk lamp", price: 80, status: "delivered" },
  { orderId: "A-1002", item: "office chair", price: 240, status: "on its way" },
];

const answer = (text: string) => ({ content: [{ type: "text" as const, text }] });
const server = new McpServer({ name: "shop", version: "1.0.0" });

server.registerTool(
  "find_order",
  { description: "Looks an order up by its id.", inputSchema: { orderId: z.string() } },
  ({ orderId }) => {
    console.error(`find_order ${orderId}`);
    const order = ORDERS.find((known) => known.orderId === orderId);
    if (order) return answer(JSON.stringify(order));
    return { ...answer(`There is no order ${orderId}.`), isError: true };
  },
);

server.registerTool("refund_policy", { description: "Says what can be refunded." }, async () => {
  console.error("refund_policy");
  // Slow, so that there is time to stop the desk while a tool runs.
  await sleep(2000);
  return answer("An order that has been delivered can be refunded in full.");
});

process.stdin.on("end", () => process.exit());
await server.connect(new StdioServerTransport());
