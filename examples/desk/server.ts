// npm run desk
import { randomBytes, timingSafeEqual } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Hono } from "hono";
import { durable } from "rxfabric/durable";
import { serve } from "rxfabric/http";
import { sqliteStore } from "rxfabric/sqlite";
import { addPage, listen } from "../shared/site.js";
import desk, { model } from "./graph.js";

const { DATABASE = "desk.db" } = process.env;
const runs = durable(desk, { store: await sqliteStore(DATABASE) });

// Stands for a staff login: whoever has this key is a supervisor.
const keyFile = `${DATABASE}.key`;
if (!existsSync(keyFile)) writeFileSync(keyFile, randomBytes(16).toString("hex"), { mode: 0o600 });
const key = readFileSync(keyFile, "utf8");

function isSupervisor({ headers }: Request): boolean {
  const given = Buffer.from(headers.get("authorization") ?? "");
  const right = Buffer.from(`Bearer ${key}`);
  return given.length === right.length && timingSafeEqual(given, right);
}

const api = serve(runs, {
  basePath: "/api",
  allow: ["read", "send", "cancel", "answer"],
  // Whoever has a ticket's link is its customer, who can do all but approve.
  authorize(request, { threadId = "", action }) {
    if (!/^ticket-[0-9a-f]{24}$/.test(threadId)) return false;
    return isSupervisor(request) ? action === "read" || action === "answer" : action !== "answer";
  },
  expose: ["messages", "activeAgent"],
});

const app = new Hono()
  .all("/api/*", (c) => api(c.req.raw))
  .get("/waiting", async (c) => {
    if (!isSupervisor(c.req.raw)) return c.body(null, 403);
    const paused = await runs.list({ status: "paused", limit: 100 });
    return c.json(paused.map(({ threadId, updatedAt }) => ({ threadId, since: updatedAt })));
  });
await addPage(app, join(import.meta.dirname, "page"), ["/", "/supervisor"]);

const url = await listen(app);
// Takes up the turns that were in flight when the server last stopped.
runs.work();
console.log(`Model: ${model.modelId}. ANTHROPIC_API_KEY or OPENAI_API_KEY chooses a real one.`);
console.log(`Supervisor: ${url}supervisor#${key}`);
console.log(`Open ${url} as a customer, and press Ctrl+C here to stop.`);
