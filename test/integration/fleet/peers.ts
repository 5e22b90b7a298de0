import { fork } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { postgresStore } from "rxfabric/postgres";
import { sqliteStore } from "rxfabric/sqlite";
import { expect, onTestFinished } from "vitest";

/** A store of one's own on "SQLite", "Postgres" or "BullMQ", and a way to start processes on it. */
export async function openPeers({ postgres, redis, folder }, deployment, { lease = 30_000 } = {}) {
  const id = randomUUID().slice(0, 8);
  const schema = deployment === "SQLite" ? undefined : `peers_${id}`;
  const location = schema ? postgres.url : join(folder, `${id}.db`);
  const address =
    deployment === "BullMQ" ? { queue: id, connection: { url: redis.url } } : undefined;
  const store = await (schema ? postgresStore(location, { schema }) : sqliteStore(location));
  const ledger = join(folder, `${id}.jsonl`);
  writeFileSync(ledger, "");
  const all = [];

  onTestFinished(async () => {
    await Promise.all(all.map((peer) => peer.end("SIGKILL")));
    await store.close();
  });

  /** Resolves when the process serves. */
  async function start() {
    const name = `peer ${all.length + 1}`;
    const settings = JSON.stringify({ name, location, schema, address, lease, ledger });
    const child = fork(join(folder, "main.mjs"), [settings], { execArgv: [] });
    const exited = once(child, "exit");
    const end = (signal) => (child.kill(signal), exited);
    const peer = { name, child, exited, end };
    all.push(peer);
    const [{ url }] = await Promise.race([once(child, "message"), exited]);
    expect(url, `${name} serves`).toBeDefined();
    return { ...peer, url };
  }

  /** What the processes and the test have noted, in order. */
  const notes = () =>
    readFileSync(ledger, "utf8")
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  const note = (line) => appendFileSync(ledger, `${JSON.stringify(line)}\n`);

  return { store, start, note, notes };
}
