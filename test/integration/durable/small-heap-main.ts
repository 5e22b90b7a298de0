// A process that does one job on a store, and prints what came of it as JSON.
import { randomBytes } from "node:crypto";
import { filter, firstValueFrom } from "rxjs";
import * as z from "zod";
import { GraphBuilder, appendMessages, defineState } from "rxfabric";
import { durable } from "rxfabric/durable";
import { serve } from "rxfabric/http";
import { postgresStore } from "rxfabric/postgres";
import { sqliteStore } from "rxfabric/sqlite";

const [job, place, count] = process.argv.slice(2);
const store = await (place.startsWith("postgres") ? postgresStore(place) : sqliteStore(place));

async function photos() {
  const graph = new GraphBuilder(defineState({ messages: appendMessages() }))
    .addNode("reply", () => ({ messages: { role: "assistant", content: "Nice." } }))
    .setEntryPoint("reply")
    .build({ name: "photos" });
  const runs = durable(graph, { store });
  const handler = serve(runs, { authorize: () => true });
  let replies = 0;
  for (let user = 0; user < Number(count); user++) {
    const url = `data:image/jpeg;base64,${randomBytes(5_000_000).toString("base64")}`;
    const parts = [{ type: "file", mediaType: "image/jpeg", url }];
    const body = JSON.stringify({ id: `${user}`, messages: [{ id: "m", role: "user", parts }] });
    const headers = { "content-type": "application/json" };
    const request = new Request("http://localhost/chat", { method: "POST", headers, body });
    if ((await (await handler(request)).text()).includes("Nice.")) replies++;
    await runs.thread(`${user}`).state();
  }
  await runs.close();
  return { replies };
}

const streamOf = (items) =>
  new GraphBuilder(defineState({ item: z.number() }))
    .addNode("feed", items, { each: true })
    .setEntryPoint("feed")
    .build({ name: "stream", maxTurns: Infinity });

async function streamAndDie() {
  async function* items() {
    for (let item = 1; ; item++) yield { item };
  }
  const onEvent = ({ type, delta }) => {
    if (type === "delta" && delta.item > Number(count)) process.kill(process.pid, "SIGKILL");
  };
  await durable(streamOf(items), { store, lease: 3000 }).start({}, { runId: "r", onEvent });
}

async function recover() {
  let announce;
  const restarted = new Promise((resolve) => (announce = resolve));
  async function* items() {
    announce();
    yield { item: -1 };
    await new Promise(() => {});
  }
  const runs = durable(streamOf(items), { store });
  runs.work();
  await restarted;
  const isLive = ({ state }) => state.item === -1;
  const { status } = await firstValueFrom(runs.progress$("r").pipe(filter(isLive)));
  let deltas = 0;
  const isLast = ({ type, delta }) => type === "delta" && ++deltas > 0 && delta.item === -1;
  await firstValueFrom(runs.watch$("r").pipe(filter(isLast)));
  const isCancelled = await runs.cancel("r");
  await runs.close();
  return { status, deltas, isCancelled };
}

console.log(JSON.stringify(await { photos, streamAndDie, recover }[job]()));
await store.close();
