// A process that opens a store when told to, and fights others for each position of one journal.
import { once } from "node:events";
import { postgresStore } from "rxfabric/postgres";
import { sqliteStore } from "rxfabric/sqlite";

const [location, name, goal] = process.argv.slice(2) as [string, string, string];
process.send!("ready");
await once(process, "message");

const store = await (location.startsWith("postgres:") ? postgresStore : sqliteStore)(location);
await store.create({ runId: "r", token: name, threadId: "t", queue: null, status: "running" }, []);
const won: number[] = [];
for (let length = 0; length < Number(goal); length = (await store.get("r"))!.length) {
  const outcome = await store.append("r", { expect: length, entries: [name], status: "running" });
  if (outcome === "ok") won.push(length);
}
await store.close();
process.send!(won, () => process.disconnect());
