// npm run assistant
import { join } from "node:path";
import { Hono } from "hono";
import type { Message, Middleware } from "rxfabric";
import { durable } from "rxfabric/durable";
import { serve } from "rxfabric/http";
import { sqliteStore } from "rxfabric/sqlite";
import { defer, switchMap } from "rxjs";
import { addPage, listen } from "../shared/site.js";
import { BUDGET, account } from "./account.js";
import assistant from "./graph.js";
import { backup, main } from "./models.js";

/** A chat's title is the start of its first message. */
const entitle: Middleware = ({ threadId, path, state }, next) => {
  const messages = state.messages as Message[];
  if (path.length > 0 || messages.some(({ role }) => role === "assistant")) return next();
  const title = /[^\p{C}]{1,60}/u.exec(String(messages[0]?.content))?.[0] ?? "Chat";
  return defer(() => runs.thread(threadId!).label({ title })).pipe(switchMap(next));
};

const runs = durable(assistant, {
  store: await sqliteStore(process.env.DATABASE ?? "assistant.db"),
  context: ({ metadata }) => ({ user: metadata.user! }),
  use: [entitle],
});

/** Stands for a login: each browser makes up a user, whose id is also their password. */
const userOf = ({ headers }: Request) =>
  /^Bearer ([0-9a-f]{24})$/.exec(headers.get("authorization") ?? "")?.[1];

const api = serve(runs, {
  basePath: "/api",
  allow: ["list", "read", "send", "cancel", "answer"],
  authorize(request, { threadId, action }) {
    const user = userOf(request);
    if (!user) return false;
    return (action === "list" || threadId.startsWith(`${user}:`)) && { metadata: { user } };
  },
  expose: ["messages", "todos", "reports", "calls.messages"],
});

const app = new Hono()
  .all("/api/*", (c) => api(c.req.raw))
  .on(["GET", "DELETE"], "/account", async (c) => {
    const user = userOf(c.req.raw);
    if (!user) return c.body(null, 403);
    const memory = runs.memory(account, user);
    // A user may take "always allow" back, but not what they have spent.
    if (c.req.method === "DELETE") await memory.update({ alwaysPublish: false });
    return c.json({ ...(await memory.state()), budget: BUDGET });
  });
await addPage(app, join(import.meta.dirname, "page"));

const url = await listen(app);
// Takes up the turns that were in flight when the server last stopped.
runs.work();
console.log(`Models: ${main.modelId}, then ${backup.modelId}.`);
console.log("ANTHROPIC_API_KEY and OPENAI_API_KEY choose real ones.");
console.log(`Open ${url} and press Ctrl+C here to stop.`);
