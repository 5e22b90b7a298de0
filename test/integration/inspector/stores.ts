import { copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import Database from "libsql";
import pg from "pg";
import { durable } from "rxfabric/durable";
import { postgresStore } from "rxfabric/postgres";
import { sqliteStore } from "rxfabric/sqlite";
import { describe, expect, it, onTestFinished } from "vitest";
import { throws, undoable } from "../../durable/replay/compensation-kit.js";
import { failureOf, graphOf } from "../../durable/kit.js";
import { root } from "../../project/samples.js";
import { nodesThatAre } from "../browser.js";
import { startPostgres } from "../servers.js";
import { ROWS, eventually, press, textOf, texts } from "./kit.js";
import shop from "./shop.js";

/** The shop's runs in a store, as an application would have them. */
function application(store) {
  const runs = durable(shop.graph, { store, context: shop.context });
  return (runId, input = {}, options = {}) => runs.start(input, { runId, ...options });
}

export function storeTests(workspace, open, stores) {
  describe.each(Object.entries(stores))("%s", (_, onStore) => {
    it("lists another process's runs live, newest first, by status and metadata", async () => {
      const { inspect, openStore } = onStore();
      const start = application(await openStore());
      await start("first", {}, { metadata: { user: "7" } });
      const page = await open((await inspect()).url);
      await texts(page, ROWS).toEqual(["first"]);
      await start("second", { way: "ask" }, { metadata: { user: "7", plan: "a=b" } });
      await start("third", { way: "ask" }, { threadId: "talk" });
      await texts(page, ROWS).toEqual(["third", "second", "first"]);
      await page.getByLabel("Search the list").fill("user=7");
      await texts(page, ROWS).toEqual(["second", "first"]);
      await page.getByLabel("Status").selectOption("done");
      await texts(page, ROWS).toEqual(["first"]);
      await page.getByLabel("Status").selectOption("");
      await page.getByLabel("Search the list").fill("user=7, plan=a=b");
      await texts(page, ROWS).toEqual(["second"]);
      await page.getByLabel("Search the list").fill("");
      await press(page, "Threads");
      await texts(page, ROWS).toEqual(["talk"]);

      await press(page, "Runs");
      await page.getByLabel("Search the list").fill("second");
      await page.keyboard.press("Enter");
      await texts(page, "h1").toEqual(["Run second paused"]);
      await page.getByLabel("Search the list").fill("");
      for (let more = 0; more < 49; more++) await start(`more ${more}`, { amount: 0 });
      await eventually(() => page.locator(ROWS).first().textContent()).toBe("more 48");
      await press(page, "Older");
      await texts(page, ROWS).toEqual(["second", "first"]);
    });

    it("shows the compensations of a run that was undone", async () => {
      const { inspect, openStore } = onStore();
      const store = await openStore();
      onTestFinished(() => store.close());
      const inner = graphOf("hold", { hold: undoable([]) });
      const graph = graphOf("charge>stock>ship", {
        charge: undoable([]),
        stock: inner,
        ship: throws,
      });
      await failureOf(durable(graph, { store }).start({}, { runId: "undone" }));

      const page = await open(`${(await inspect()).url}#run=undone`);
      await textOf(page, "main").toMatch(/stock › hold \(undo\).*charge \(undo\)/s);
      await eventually(() => nodesThatAre(page, "failed")).toEqual(["ship"]);
    });

    it("wakes no timer and takes over no run, even with the module", async () => {
      const { inspect, openStore } = onStore();
      const store = await openStore();
      await application(store)("due", { way: "sleep" });
      await durable(shop.graph, { store, background: false }).submit({}, { runId: "queued" });
      const [{ token }, entries] = await Promise.all([store.get("due"), store.read("due", 0)]);
      const crashed = { runId: "crashed", token, threadId: null, queue: null, graph: "shop" };
      await store.create({ ...crashed, status: "running" }, entries.slice(0, 3));
      const before = await store.list({});

      const { url, stop } = await inspect("shop.ts");
      const page = await open(url);
      for (const { runId, status } of before) {
        await page.getByRole("link", { name: runId }).first().click();
        await texts(page, "h1").toEqual([`Run ${runId} ${status}`]);
        await page.getByText("Input", { exact: true }).waitFor();
      }
      // A worker would have looked at the store three times by now.
      await sleep(600);
      await page.close();
      await stop();
      expect(await store.list({})).toEqual(before);
    });
  });

  it("shows a run without its graph, and a damaged one beside it", async () => {
    const { inspect, path, openStore } = stores.SQLite();
    const start = application(await openStore());
    await start("damaged");
    await start("sound");
    const database = new Database(path("runs.db"));
    database.exec("UPDATE entries SET entry = entry || 'x' WHERE id = (1 << 32 | 2)");
    database.close();

    const { url, call } = await inspect();
    const page = await open(`${url}#run=damaged`);
    await textOf(page, "main [role=alert]").toMatch(/DAMAGED_JOURNAL Entry 2 of run "damaged"/);
    await page.getByRole("link", { name: "sound" }).click();
    await eventually(async () => (await nodesThatAre(page, "done")).sort()).toEqual([
      "billing",
      "billing/charge",
      "decide",
      "look",
      "reply",
    ]);
    await page.locator('#graph [data-node="billing/charge"]').click();
    await texts(page, "#details [data-field=cost] dd").toEqual(["2", "3"]);
    await textOf(page, "#details").toMatch(/looked in Main Street.*charged 10.*Folded from/s);
    expect(await page.getByRole("button", { name: "Fork after this" }).count()).toBe(0);
    await expect(call("cancel", { runId: "sound" })).rejects.toThrow(/Give the command a module/);
  });

  it.each([[[]], [["shop.ts"]]])(
    "reads schema 1 and leaves each byte, given %j",
    async (module) => {
      const { inspect, path } = workspace();
      const original = join(root, "test/durable/fixtures/v1.db");
      copyFileSync(original, path("v1.db"));
      const { call, stop } = await inspect(...module, "--store", "v1.db");
      const { rows } = await call("list", { of: "runs" });
      for (const { runId, threadId } of rows) {
        const { steps } = await call("run", { runId });
        for (const { id } of steps) await call("step", { runId, step: id });
        await call("detail", { runId });
        if (threadId) await call("thread", { threadId });
      }
      await expect(call("start", { input: {} })).rejects.toThrow(/a module|older schema/);
      await stop();
      expect(readFileSync(path("v1.db")).equals(readFileSync(original))).toBe(true);

      const migrated = await sqliteStore(path("v1.db"));
      onTestFinished(() => migrated.close());
      expect(rows).toEqual((await migrated.list({})).reverse().map(({ token, ...row }) => row));
    },
  );

  it("reads Postgres, and neither makes nor migrates its tables", async () => {
    const server = await startPostgres();
    onTestFinished(() => server.stop());
    const { inspect } = workspace();
    const look = () => inspect("--store", server.url, "--schema", "app");
    expect((await look()).output).toMatch(/holds no rxfabric store/);

    const store = await postgresStore(server.url, { schema: "app" });
    onTestFinished(() => store.close());
    await application(store)("first");
    const { call } = await look();
    expect((await call("run", { runId: "first" })).steps).toHaveLength(5);
    expect((await call("overview")).store).toBe("Postgres");

    const client = new pg.Client(server.url);
    await client.connect();
    await client.query("UPDATE app.rxfabric_schema SET version = 1");
    await client.end();
    expect((await look()).output).toMatch(/schema version 1, and was left as it is/);
  });
}
