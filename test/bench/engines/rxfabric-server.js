// A chat server on SQLite, in a process of its own. It tells its parent its port, then its figures.
import { setImmediate } from "node:timers/promises";
import { serve as listen } from "@hono/node-server";
import { importBuilt } from "../harness/build.js";

const { GraphBuilder, appendMessages, defineState, extendMessage } =
  await importBuilt("dist/index.js");
const { durable } = await importBuilt("dist/durable.js");
const { serve } = await importBuilt("dist/http.js");
const { sqliteStore } = await importBuilt("dist/sqlite.js");

/** The last message says how many tokens to write, and whether the reply then stays open. */
async function* reply({ messages }, { runId }) {
  const [tokens, staysOpen] = messages.at(-1).content.split(" ");
  for (let count = 0; count < Number(tokens); count++) {
    await setImmediate();
    yield { messages: extendMessage(runId, " word") };
  }
  if (staysOpen) await new Promise(() => {});
}

const graph = new GraphBuilder(defineState({ messages: appendMessages() }))
  .addNode("reply", reply)
  .setEntryPoint("reply")
  .build();

const sqlite = await sqliteStore(process.argv[2]);
let reads = 0;
const store = { ...sqlite };
for (const name of Object.keys(sqlite).filter((name) => /^(get|read|list|find|due)/.test(name)))
  store[name] = (...args) => (reads++, sqlite[name](...args));

const fetch = serve(durable(graph, { store }), { authorize: () => true });
const server = listen({ fetch, hostname: "127.0.0.1", port: 0 }, ({ port }) =>
  process.send({ port }),
);

process.on("message", ({ weigh }) => {
  if (weigh) for (let pass = 0; pass < 2; pass++) globalThis.gc();
  const { user, system } = process.cpuUsage();
  const { active } = performance.eventLoopUtilization();
  const heap = process.memoryUsage().heapUsed;
  server.getConnections((_, connections) =>
    process.send({ reads, heap, connections, active, cpu: (user + system) / 1000 }),
  );
});
process.on("disconnect", () => process.exit());
