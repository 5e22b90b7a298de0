import { importBuilt } from "../harness/build.js";
import { chain } from "./rxfabric.js";

const { GraphBuilder, defineState } = await importBuilt("dist/index.js");
const { durable } = await importBuilt("dist/durable.js");
const { postgresStore } = await importBuilt("dist/postgres.js");

const open = ({ postgres, schema }) => postgresStore(postgres, { schema });

const closeAll = (parts) => async () => {
  for (const part of parts) await part.close();
};

export async function inProcess(place, { steps }) {
  const store = await open(place);
  const runs = durable(chain(steps), { store });
  return { run: async () => (await runs.start({})).state, close: closeAll([runs, store]) };
}

/** The worker and its client share the process, but nothing in it. */
export async function throughBullmq(place, { steps, atOnce }) {
  const { runQueue, runWorker } = await importBuilt("dist/bullmq.js");
  const fleet = { queue: place.schema, connection: { url: place.redis } };
  const stores = [await open(place), await open(place)];
  const worker = runWorker(chain(steps), { ...fleet, store: stores[0], concurrency: atOnce });
  const queue = runQueue({ ...fleet, store: stores[1] });
  return {
    run: async () => (await queue.outcome(await queue.submit({}))).state,
    close: closeAll([queue, worker, ...stores]),
  };
}

const waiting = (onNotice) =>
  new GraphBuilder(defineState({}))
    .addNode("wait", async (_, ctx) => onNotice(await ctx.waitFor("paid")))
    .setEntryPoint("wait")
    .build({ name: "wait" });

export async function receiver(place, onNotice) {
  const runs = durable(waiting(onNotice), { store: await open(place) });
  runs.work();
  return { start: (runId) => runs.start({}, { runId }) };
}

/** It takes up no run itself, so the notice must cross to the receiver. */
export async function sender(place) {
  const store = await open(place);
  const runs = durable(waiting(), { store, background: false });
  return { notify: (id, value) => runs.notify(id, "paid", value), close: closeAll([runs, store]) };
}
