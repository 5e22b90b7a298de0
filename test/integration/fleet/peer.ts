// One of several equal processes. It serves a graph over HTTP, works its runs, and closes on SIGTERM.
import { appendFileSync } from "node:fs";
import { serve as listen } from "@hono/node-server";
import { runQueue, runWorker } from "rxfabric/bullmq";
import { durable } from "rxfabric/durable";
import { serve } from "rxfabric/http";
import { postgresStore } from "rxfabric/postgres";
import { sqliteStore } from "rxfabric/sqlite";

/** `makeGraph` is given `begin`, to call with the name of each piece of work that must not be repeated. */
export async function runPeer(makeGraph) {
  const { name, location, schema, address, lease, ledger } = JSON.parse(process.argv[2]);
  const orphaned = () => process.exit(1);
  process.once("disconnect", orphaned);
  // A file, written at once, since a message would die with its process.
  const note = (line) =>
    appendFileSync(ledger, `${JSON.stringify({ peer: name, at: Date.now(), ...line })}\n`);

  /** A signal that it is to give itself in its next step, which is then sure to be in flight. */
  let fault;
  process.on("message", (order) => (fault = order.fault));

  let attempts = 0;
  function begin(runId, step) {
    const attempt = `${name} #${++attempts}`;
    note({ runId, step, attempt });
    if (fault) {
      note({ victim: name });
      process.kill(process.pid, fault);
      fault = undefined;
    }
    return attempt;
  }

  const graph = makeGraph(begin);
  const store = await (schema ? postgresStore(location, { schema }) : sqliteStore(location));
  const onError = ({ code, message }) => note({ trouble: code, message });
  const queue = address && runQueue({ ...address, store, onError });
  const worker = address && runWorker(graph, { ...address, store, lease, onError });
  const runs = durable(graph, { store, queue, lease, onError });
  runs.work();
  await worker?.ready;

  const allow = ["read", "send", "cancel", "answer", "notify"];
  const handlerFor = (ifBusy) =>
    serve(runs, { basePath: `/${ifBusy}`, ifBusy, allow, authorize: () => true });
  const handlers = { enqueue: handlerFor("enqueue"), switch: handlerFor("switch") };
  const responses = new Set();
  function fetch(request) {
    const response = handlers[new URL(request.url).pathname.split("/")[1]](request);
    responses.add(response);
    return response.finally(() => responses.delete(response));
  }
  const server = listen({ fetch, hostname: "127.0.0.1", port: 0 }, ({ port }) =>
    process.send({ url: `http://127.0.0.1:${port}` }),
  );

  process.once("SIGTERM", async () => {
    note({ isClosing: true });
    server.close();
    await Promise.all([runs.close(), worker?.close()]);
    server.closeAllConnections();
    // A request that came meanwhile, on a connection that was still open, needs the store.
    await Promise.all(responses);
    await queue?.close();
    await store.close();
    // With nothing left open, the process now ends by itself.
    process.off("disconnect", orphaned).disconnect();
  });
}
