import { durable } from "rxfabric/durable";
import { expect, it, onTestFinished } from "vitest";
import { expectUsable } from "../browser.js";
import { chooseStep, press, sectionOf, statusOf, textOf, texts } from "./kit.js";
import orders, { packing, previous } from "./orders.js";

const NODES = "#graph .rxf-node > title";

export function workflowTests(onStore, open) {
  it("leads from a run to its child and back, and to a memory", async () => {
    const { inspect, openStore } = onStore();
    const store = await openStore();
    const runs = durable(orders, { store });
    await runs.start({}, { runId: "order" });
    const page = await open(`${(await inspect()).url}#run=order`);
    await page.locator(".waiting:has-text('waits for its child') a").click();
    await textOf(page, ".heading").toMatch(/queued.*child of order/);
    for (const worker of [durable(packing, { store }), runs]) {
      onTestFinished(() => worker.close());
      worker.work();
    }
    await page.getByRole("link", { name: "child of order" }).click();
    await texts(page, "h1").toEqual(["Run order done"]);
    await sectionOf(page, "Children").toMatch(/done.*packing/);
    await chooseStep(page, "ship");
    await sectionOf(page, "Children").toMatch(/done.*packing/);

    await chooseStep(page, "charge");
    await sectionOf(page, "Recalled").toContain("total0");
    await sectionOf(page, "Remembered").toContain("total30");
    await runs.start({}, { runId: "another" });
    await page.getByRole("link", { name: "spending, for u/7" }).first().click();
    await texts(page, "main [data-field=total] dd").toEqual(["60"]);
    await expectUsable(page);
  });

  it("links a compensation with what it undid, and offers no resume after it", async () => {
    const { url, call } = await onStore().inspect("orders.ts");
    const page = await open(`${url}#run=${await call("start", { input: { ships: false } })}`);
    await statusOf(page).toEqual(["failed"]);
    await chooseStep(page, "charge");
    await sectionOf(page, "Undone by").toContain("charge (undo)");
    await press(page, "charge (undo)");
    await sectionOf(page, "It undid").toContain("charge");
    await sectionOf(page, "Writes").toContain("refunded");
    expect(await page.getByRole("button", { name: "Resume" }).count()).toBe(0);
  });

  it("draws and answers a run on its own version, and lists the schedules", async () => {
    const { inspect, openStore } = onStore();
    const store = await openStore();
    await durable(previous[0], { store }).start({}, { runId: "old" });
    const schedule = { cron: "0 7 * * 1-5", timeZone: "Europe/Lisbon", input: { ships: false } };
    await durable(orders, { store }).schedule("<morning>", schedule);
    const page = await open(`${(await inspect("orders.ts")).url}#run=old`);
    await texts(page, NODES).toEqual(["invoice", "post"]);
    await textOf(page, ".heading").toContain("version 1");
    await page.getByLabel("JSON").fill('"Home"');
    await press(page, "Answer");
    await sectionOf(page, "State").toContain('["Home","posted"]');
    await page.getByRole("link", { name: "Schedules" }).click();
    await textOf(page, "main .card").toMatch(
      /<morning>graph orders.*0 7 \* \* 1-5 \(Europe\/Lisbon\)next.*false/,
    );
    await expectUsable(page);
  });
}
