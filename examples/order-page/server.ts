// npm run order-page
import { Hono } from "hono";
import { durable } from "rxfabric/durable";
import { serve } from "rxfabric/http";
import { sqliteStore } from "rxfabric/sqlite";
import { addPage, listen } from "../shared/site.js";
import { graph } from "./graph.js";

const { DATABASE = "order-page.db" } = process.env;

const runs = durable(graph, { store: await sqliteStore(DATABASE) });

const api = serve(runs, {
  basePath: "/api",
  // Whoever has an order's link plays every part. A real shop would look at the request's session,
  // let only its staff answer, and take "paid" from its payment provider alone.
  authorize: (_request, { threadId }) => /^order-[0-9a-f]{24}$/.test(threadId),
  allow: ["read", "send", "cancel", "answer", "notify"],
  accept: ["messages", "item"],
  expose: ["messages", "item", "stage", "log"],
  ifBusy: "reject",
});

const app = new Hono().all("/api/*", (c) => api(c.req.raw));
await addPage(app, import.meta.dirname);

const url = await listen(app);
// Wakes reminders, and takes up the runs that were in flight when the server last stopped.
runs.work();
console.log(`Open ${url} and press Ctrl+C here to stop.`);
