import { durable } from "rxfabric/durable";
import { expect, it, vi } from "vitest";
import { expectUsable } from "../browser.js";
import accounts, { context } from "./accounts.js";
import {
  STEPS,
  chooseStep,
  field,
  press,
  runVitest,
  saveFixture,
  sectionOf,
  statusOf,
  textOf,
  texts,
} from "./kit.js";
import shop from "./shop.js";

const DAY = 86_400_000;
const metadata = { customer: "ada" };

export function tryingTests(onStore, open) {
  /** Opens the accounts, at a new run if there is an `input`. */
  async function openAccounts(input) {
    const space = onStore();
    const { url, call } = await space.inspect("accounts.ts");
    const runId = input && (await call("start", { input, metadata }));
    return { ...space, page: await open(url + (runId ? `#run=${runId}` : "")) };
  }
  const isFork = (page) => textOf(page, ".heading").toMatch(/done.*fork of/);

  it("starts a run with metadata, and forks it from the start for the same customer", async () => {
    const { page } = await openAccounts();
    await page.getByLabel("Metadata").fill("ada");
    await press(page, "Start");
    await textOf(page, "[role=alert]").toMatch(/key=value/);
    await page.getByLabel("Metadata").fill("customer=Lovelace, Ada");
    await press(page, "Start");
    await sectionOf(page, "State").toContain("account of Lovelace, Ada");
    await press(page, "Fork from the start");
    await field(page, "note").fill("anew");
    await press(page, "Fork");
    await isFork(page);
    await sectionOf(page, "State").toMatch(/opened anew.*account of Lovelace, Ada/s);
  });

  it("shows a fork's edit as its own, and its duration without its source's age", async () => {
    const { inspect, openStore } = onStore();
    const runs = durable(accounts, { store: await openStore(), context });
    vi.useFakeTimers({ toFake: ["Date"], now: Date.now() - 3 * DAY });
    await runs.start({}, { runId: "old", metadata }).finally(() => vi.useRealTimers());
    const page = await open(`${(await inspect("accounts.ts")).url}#run=old`);
    await chooseStep(page, "open");
    await press(page, "Fork after this");
    await field(page, "note").fill("edited");
    await press(page, "Fork");
    await isFork(page);
    await textOf(page, ".heading small").toMatch(/2 steps, 1 of them copied · [\d.]+ m?s ·/);
    await texts(page, "#steps .about").toEqual(["copied · log", "log"]);
    await texts(page, "#timeline .rxf-wait").toEqual([]);
    await chooseStep(page, "open");
    await sectionOf(page, "The fork's edit, after this step").toContain("noteedited");
    await sectionOf(page, "Writes").toBe('Writeslog["opened "]');
  });

  it("gives a fixture whose test has the context that a router reads", async () => {
    const { page, ...space } = await openAccounts({});
    await statusOf(page).toEqual(["done"]);
    await saveFixture(page, space);
    expect(await runVitest(space.cwd)).toMatch(/Tests +1 passed/);
  });

  it("keeps edits between the form and its JSON, and takes a date as it is written", async () => {
    const { page } = await openAccounts();
    await press(page, "Edit as JSON");
    await page.getByLabel("JSON").fill('{ "note": "kept", "stray": 1 }');
    await press(page, "Back to the form");
    await textOf(page, "[role=alert]").toMatch(/cannot hold "stray"/);
    await page.getByLabel("JSON").fill('{ "note": "kept", "awaits": false }');
    await press(page, "Back to the form");
    expect(await field(page, "note").inputValue()).toBe("kept");
    expect(await field(page, "awaits").inputValue()).toBe("false");
    await field(page, "due").fill("2026-01-02");
    await field(page, "paidOn").fill("2026-01-03");
    await press(page, "Start");
    await sectionOf(page, "State").toContain("opened kept 2 3");
  });

  it("says that a notice was refused, or that no step has taken it", async () => {
    const { page } = await openAccounts({ awaits: true });
    await press(page, "Send the notice");
    await page.getByLabel("JSON").fill('"ten"');
    await press(page, "Send");
    await textOf(page, "dialog [role=alert]").toMatch(/refused.*number/);
    await textOf(page, "main > .waiting").toMatch(/The last one was refused/);
    await page.getByLabel("Name").fill("piad");
    await press(page, "Send");
    await textOf(page, "dialog [role=status]").toMatch(/no step has taken it/);
    await expectUsable(page);
    await page.getByLabel("Name").fill("paid");
    await page.getByLabel("JSON").fill("10");
    await press(page, "Send");
    await texts(page, "dialog").toEqual([]);
    await statusOf(page).toEqual(["done"]);
  });

  it("resumes a run whose process has died, and offers that for no other", async () => {
    const { inspect, openStore } = onStore();
    const store = await openStore();
    await durable(shop.graph, { store, context: shop.context }).start({}, { runId: "whole" });
    const [{ token }, entries] = await Promise.all([store.get("whole"), store.read("whole", 0)]);
    const run = { token, threadId: null, queue: null, graph: "shop", status: "running" };
    const leases = { dead: { owner: "gone", length: 1 }, alive: { owner: "here", length: DAY } };
    for (const [runId, lease] of Object.entries(leases))
      await store.create({ ...run, runId, lease }, entries.slice(0, 2));

    const page = await open(`${(await inspect("shop.ts")).url}#run=alive`);
    await page.getByRole("button", { name: "Cancel run" }).waitFor();
    expect(await page.getByRole("button", { name: "Resume" }).count()).toBe(0);
    await page.getByRole("link", { name: "dead" }).click();
    await textOf(page, ".waiting").toMatch(/process that ran it is gone/);
    await press(page, "Resume");
    await texts(page, "h1").toEqual(["Run dead done"]);
  });

  it("goes step by step, and then on to the end", async () => {
    const page = await open((await onStore().inspect("shop.ts")).url);
    await page.getByLabel("Pause before each step").check();
    await press(page, "Start");
    await texts(page, ".waiting code").toEqual(["look"]);
    await press(page, "Step");
    await texts(page, ".waiting code").toEqual(["decide"]);
    await texts(page, "#steps .badge").toEqual(["done", "paused"]);
    await chooseStep(page, "decide");
    await sectionOf(page, "State that it was given").toContain("looked in Main Street");
    await expectUsable(page);
    await press(page, "Continue");
    await statusOf(page).toEqual(["done"]);
    await texts(page, STEPS).toHaveLength(5);
  });
}
