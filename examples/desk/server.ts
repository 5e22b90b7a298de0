// npm run desk
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { serve as listen } from "@hono/node-server";
import { build } from "esbuild";
import { Hono } from "hono";
import { durable } from "rxfabric/durable";
import { serve } from "rxfabric/http";
import { sqliteStore } from "rxfabric/sqlite";
import desk from "./graph.js";
import { model } from "./model.js";

const { HOST = "127.0.0.1", PORT = "3000", DATABASE = "desk.db" } = process.env;

const runs = durable(desk, { store: await sqliteStore(DATABASE) });
// Takes up the turns that were in flight when the server last stopped.
runs.work();

const api = serve(runs, {
  basePath: "/api",
  // Whoever has a ticket's link is both its customer and the supervisor. A real desk would look at
  // the request's session, and give the action "answer" to its staff alone.
  authorize: (_request, { threadId }) => /^ticket-[0-9a-f]{24}$/.test(threadId),
  allow: ["read", "send", "cancel", "answer"],
  expose: ["messages", "activeAgent"],
});

const { outputFiles } = await build({
  entryPoints: ["main.tsx", "style.css"].map((name) => join(import.meta.dirname, "page", name)),
  bundle: true,
  format: "esm",
  outdir: "page",
  write: false,
});
const built = (name: string) => outputFiles.find(({ path }) => path.endsWith(name))!.text;

const app = new Hono()
  .all("/api/*", (c) => api(c.req.raw))
  .get("/", async (c) =>
    c.html(await readFile(join(import.meta.dirname, "page/index.html"), "utf8")),
  )
  .get("/style.css", (c) => c.body(built("style.css"), 200, { "content-type": "text/css" }))
  .get("/main.js", (c) => c.body(built("main.js"), 200, { "content-type": "text/javascript" }));

listen({ fetch: app.fetch, hostname: HOST, port: Number(PORT) }, ({ port }) => {
  console.log(`Model: ${model.modelId}. ANTHROPIC_API_KEY or OPENAI_API_KEY chooses a real one.`);
  console.log(`Open http://${HOST}:${port}/ and press Ctrl+C here to stop.`);
});
