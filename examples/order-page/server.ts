import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { serve as listen } from "@hono/node-server";
import { build } from "esbuild";
import { Hono } from "hono";
import { durable } from "rxfabric/durable";
import { serve } from "rxfabric/http";
import { sqliteStore } from "rxfabric/sqlite";
import { graph } from "./graph.js";

const { HOST = "127.0.0.1", PORT = "3000", DATABASE = "order-page.db" } = process.env;

const runs = durable(graph, { store: await sqliteStore(DATABASE) });
// Wakes reminders, and takes up the runs that were in flight when the server last stopped.
runs.work();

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

const { outputFiles } = await build({
  entryPoints: [join(import.meta.dirname, "main.tsx")],
  bundle: true,
  format: "esm",
  write: false,
});
const file = (name: string) => readFile(join(import.meta.dirname, name), "utf8");

const app = new Hono()
  .all("/api/*", (c) => api(c.req.raw))
  .get("/", async (c) => c.html(await file("index.html")))
  .get("/style.css", async (c) =>
    c.body(await file("style.css"), 200, { "content-type": "text/css" }),
  )
  .get("/main.js", (c) => c.body(outputFiles[0]!.text, 200, { "content-type": "text/javascript" }));

listen({ fetch: app.fetch, hostname: HOST, port: Number(PORT) }, ({ port }) =>
  console.log(`Open http://${HOST}:${port}/ and press Ctrl+C here to stop.`),
);
