import { execFile } from "node:child_process";
import { promisify } from "node:util";
import pg from "pg";
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import type { Store } from "../../../../src/durable/store/store";
import { AWKWARD_TEXTS, newRun, times } from "../../../stores/contract";
import { usePostgres } from "./kit";
import { startPgBouncer, type Server } from "../../servers";

const { server, execute, open, newPool } = usePostgres();
const PATIENCE = { timeout: 30_000, interval: 10 };

/** Everything that a listener gets. */
function listenTo(store: Store, topic = "topic") {
  const heard: (string | undefined)[] = [];
  const stop = store.listen(topic, (text) => heard.push(text));
  const until = (...texts: (string | undefined)[]) =>
    expect.poll(() => heard, PATIENCE).toEqual(texts);
  return { heard, stop, until };
}

async function listening(store: Store, topic?: string) {
  const listener = listenTo(store, topic);
  await listener.until(undefined);
  return listener;
}

const otherBackends = () =>
  execute(`SELECT FROM pg_stat_activity
    WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()`);

it("passes texts of any length and kind, in order, also to the publisher", async () => {
  const [one, other] = [await open(), await open(newPool())];
  const listeners = [await listening(one), await listening(other)];
  const long = ["x".repeat(100_000), "🧵é".repeat(200_000), '"\\'.repeat(9_000)];
  const texts = [...AWKWARD_TEXTS, "\0", "\ud800", "same", "same", ...long];
  for (const text of texts) await one.publish("topic", text);
  await Promise.all(texts.map((text) => one.publish("topic", text)));
  for (const { until } of listeners) await until(undefined, ...texts, ...texts);
});

it("keeps apart the long texts of stores that publish at once", async () => {
  const { heard } = await listening(await open());
  const stores = await Promise.all(times(3, () => open()));
  const textsOf = (sender: number) => times(20, (i) => `${sender} ${i} `.repeat(5_000));
  await Promise.all(
    stores.map(async (store, sender) => {
      for (const text of textsOf(sender)) await store.publish("topic", text);
    }),
  );
  await expect.poll(() => heard.length, PATIENCE).toBe(61);
  for (const sender of [0, 1, 2]) {
    expect(heard.filter((text) => text?.startsWith(`${sender}`))).toEqual(textsOf(sender));
  }
});

it("keeps topics apart, and the stores of one database, even a store and its copy", async () => {
  await (await open(server().url, { schema: "tenant" })).close();
  const store = await open();
  await execute(
    "UPDATE tenant.rxfabric_schema SET channel = (SELECT channel FROM rxfabric_schema)",
  );
  const tenant = await open(server().url, { schema: "tenant" });
  const { until } = await listening(store);
  await tenant.publish("topic", "another store");
  await store.publish("another", "another topic");
  await store.publish("topic", "ours");
  await until(undefined, "ours");
});

it("tells a later listener at once, and one that has stopped or thrown disturbs no other", async () => {
  const store = await open();
  const first = await listening(store);
  store.listen("topic", () => {
    throw new Error("A listener's own fault");
  });
  const later = listenTo(store);
  expect(later.heard).toEqual([undefined]);
  first.stop();
  first.stop();
  await store.publish("topic", "a");
  await later.until(undefined, "a");
  expect(first.heard).toEqual([undefined]);
});

it("sends at once when idle, and gathers what comes during a send", async () => {
  const store = await open();
  const { until } = await listening(store);
  const query = vi.spyOn(pg.Client.prototype, "query");
  onTestFinished(() => query.mockRestore());
  const texts = times(100, String);
  const sent = [];
  for (const text of texts) {
    sent.push(store.publish("topic", text));
    await null;
  }
  expect(query).toHaveBeenCalledOnce();
  await Promise.all(sent);
  expect(query).toHaveBeenCalledTimes(2);
  await until(undefined, ...texts);
});

it("uses one connection beside the pool, from its first use until close", async () => {
  const { host, port, url } = server();
  const settings = { host, port, user: "postgres", password: new URL(url).password };
  const pool = newPool({ ...settings, connectionString: undefined, max: 1, idleTimeoutMillis: 0 });
  const store = await open(pool);
  await expect.poll(otherBackends, PATIENCE).toHaveLength(1);

  const onlyClient = await pool.connect();
  const { until, stop } = await listening(store);
  await store.publish("topic", "a");
  await until(undefined, "a");
  onlyClient.release();
  stop();
  expect(await store.create(newRun("r"), [])).toBe("ok");
  expect(await otherBackends()).toHaveLength(2);
  await store.close();
  await expect.poll(otherBackends, PATIENCE).toHaveLength(1);
});

it("sends what was published before close, and does nothing after it", async () => {
  const { until } = await listening(await open());
  const store = await open();
  void store.publish("topic", "before");
  await store.close();
  await store.publish("topic", "after");
  store.listen("topic", () => {})();
  await (await open()).publish("topic", "last");
  await until(undefined, "before", "last");
});

it.each([false, true])("hears again after a restart (killed: %s), and says so", async (killed) => {
  const store = await open();
  const { until } = await listening(store);
  await server().restart({ killed, whileDown: () => store.publish("topic", "lost") });
  await until(undefined, undefined);
  await store.publish("topic", "a");
  await until(undefined, undefined, "a");
});

it("closes while it connects, and while the server is down", async () => {
  const [early, late] = [await open(), await open()];
  listenTo(early);
  await null;
  await early.close();
  await listening(late);
  await server().restart({ whileDown: () => late.close() });
  expect(await otherBackends()).toEqual([]);
});

it("lets a process that only listens end, but not before what it awaits is sent", async () => {
  const { until } = await listening(await open());
  const program = `
    import { postgresStore } from "${new URL("../../../../src/stores/postgres/index.ts", import.meta.url)}";
    const store = await postgresStore(process.argv[1]);
    store.listen("topic", () => {});
    for (const text of ["a", "b"]) await store.publish("topic", text);`;
  const flags = ["--import", "tsx", "--input-type=module", "--eval", program];
  await promisify(execFile)(process.execPath, [...flags, server().url], { timeout: 60_000 });
  await until(undefined, "a", "b");
});

describe.each([0, 1])("behind PgBouncer's transaction mode (round robin: %s)", (roundRobin) => {
  let bouncer: Server;
  beforeAll(async () => {
    bouncer = await startPgBouncer(server(), { server_round_robin: String(roundRobin) });
  });
  afterAll(() => bouncer?.stop());

  it("publishes, never claims to hear, and leaves no LISTEN on the pooled connections", async () => {
    const pool = newPool({ connectionString: bouncer.url });
    const onBothBackends = () =>
      Promise.all(
        times(2, () => pool.query("SELECT ARRAY(SELECT pg_listening_channels()), pg_sleep(0.2)")),
      );
    await onBothBackends();
    const direct = await listening(await open());
    const pooled = await open(bouncer.url);
    const { heard } = listenTo(pooled);
    await pooled.publish("topic", "a");
    await direct.until(undefined, "a");
    for (const { rows } of await onBothBackends()) expect(rows[0].array).toEqual([]);
    expect(heard).toEqual([]);
  });
});

it("hears behind PgBouncer's session mode", async () => {
  const bouncer = await startPgBouncer(server(), { pool_mode: "session" });
  onTestFinished(() => bouncer.stop());
  const { until } = await listening(await open(bouncer.url));
  await (await open()).publish("topic", "a");
  await until(undefined, "a");
});
