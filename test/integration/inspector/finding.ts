import { setTimeout as sleep } from "node:timers/promises";
import { GraphBuilder, START, defineState, local, send } from "rxfabric";
import { durable } from "rxfabric/durable";
import { expect, it } from "vitest";
import * as z from "zod";
import { isInView, nodesThatAre } from "../browser.js";
import { ROWS, eventually, press, sectionOf, statusOf, textOf, texts } from "./kit.js";
import shop from "./shop.js";

const graphOf = (fields, node) =>
  new GraphBuilder(defineState(fields)).addNode("a", node).setEntryPoint("a").build();

export function findingTests(onStore, open) {
  it("finds a run by its short id, a word, or a value with a comma, also after a reload", async () => {
    const { inspect, openStore } = onStore();
    const runs = durable(
      graphOf({}, () => {}),
      { store: await openStore() },
    );
    const { runId } = await runs.start({}, { metadata: { name: "Smith, Jo", plan: "pro" } });
    await runs.start({}, { runId: "next", metadata: { name: "Smith", follows: runId } });
    await runs.start({}, { runId: "odd", metadata: { note: "a, b=c" } });
    for (let more = 0; more < 60; more++) await runs.start({}, { runId: `more ${more}` });
    const short = runId.slice(0, 8);
    const page = await open((await inspect()).url);
    const search = page.getByLabel("Search the list");
    for (const [text, rows] of [
      [short, ["next", short]],
      [`follows=${short}`, ["next"]],
      ["name=Smith, Jo", [short]],
      ["smith", ["next", short]],
      ['note="a, b=c"', ["odd"]],
      ["name=Smith, Jo, plan=pro", [short]],
    ]) {
      await search.fill(text);
      await texts(page, ROWS).toEqual(rows);
    }
    await page.getByLabel("Status").selectOption("done");
    await search.press("Enter");
    await texts(page, "h1").toEqual([`Run ${short} done`]);
    await eventually(() => page.url()).toContain("status=done");
    await page.reload();
    await texts(page, ROWS).toEqual([short]);
    expect(await search.inputValue()).toBe("name=Smith, Jo, plan=pro");
    expect(await page.getByLabel("Status").inputValue()).toBe("done");
  });

  it("lists each thread once, with the status that it has now", async () => {
    const { inspect, openStore } = onStore();
    const node = ({ breaks }) => (breaks ? Promise.reject(new Error("down")) : undefined);
    const runs = durable(graphOf({ breaks: z.boolean() }, node), { store: await openStore() });
    const turn = (threadId, breaks = false) => runs.start({ breaks }, { threadId }).catch(() => {});
    const others = Array.from({ length: 60 }, (_, at) => `thread ${at}`);
    await turn("recovered", true);
    await turn("broken", true);
    for (const id of [...others, ...others, "recovered"]) await turn(id);

    const page = await open((await inspect()).url);
    await press(page, "Threads");
    await eventually(() => page.locator(ROWS).allTextContents()).toContain("recovered");
    const first = await page.locator(ROWS).allTextContents();
    await press(page, "Older");
    await texts(page, ROWS).toHaveLength(12);
    const all = [...first, ...(await page.locator(ROWS).allTextContents())];
    expect(all.sort()).toEqual([...others, "broken", "recovered"].sort());
    await page.getByLabel("Status").selectOption("failed");
    await texts(page, ROWS).toEqual(["broken"]);
  });

  it("moves one way in time under the slider, and keeps the axis in sight", async () => {
    const { inspect, openStore } = onStore();
    const names = Array.from({ length: 14 }, (_, at) => `n${at}`);
    const builder = new GraphBuilder(defineState({}));
    const ends = [];
    // They start in the order of their names, and end in the opposite one.
    const endOf = (at) =>
      (ends[at] ??= (at < names.length - 1 ? endOf(at + 1) : sleep(0)).then(() => sleep(15)));
    names.forEach((name, at) => builder.addNode(name, () => endOf(at)).addEdge(START, name));
    await durable(builder.build(), { store: await openStore() }).start({}, { runId: "wide" });

    const page = await open(`${(await inspect()).url}#run=wide`);
    await statusOf(page).toEqual(["done"]);
    for (const position of [0, 1, 7, 13]) {
      await page.getByRole("slider").fill(String(position));
      await texts(page, "#details h2").toEqual([names.at(-1 - position)]);
      await eventually(() => nodesThatAre(page, "done")).toHaveLength(position + 1);
    }
    const timeline = page.locator("#timeline");
    await timeline.scrollIntoViewIfNeeded();
    expect(
      await timeline.evaluate((view) => ((view.scrollTop = 9999), view.scrollTop)),
    ).toBeGreaterThan(50);
    await eventually(() => isInView(timeline.locator(".axis text").nth(1))).toBe(true);
  });

  it.each([[["shop.ts"]], [[]]])("shows what a failed step was given, with %j", async (module) => {
    const { inspect, openStore } = onStore();
    const runs = durable(shop.graph, { store: await openStore(), context: shop.context });
    await runs.start({ way: "break", amount: 41 }, { runId: "r" }).catch(() => {});
    const page = await open(`${(await inspect(...module)).url}#run=r`);
    await press(page, "Show the failed step");
    await sectionOf(page, "State that it was given").toMatch(/amount41.*looked in Main Street/s);
    expect((await page.locator("#details").textContent()).includes("Folded")).toBe(!module[0]);
    await press(page, "Raw");
    await textOf(page, "#details pre").toMatch(/"type": "end".*jammed/s);
    await page.getByRole("button", { name: "Back to the whole run" }).click();
    await textOf(page, "#details pre").toMatch(/"type": "run".*"type": "end".*jammed/s);
  });

  it("compares by content, marks what has changed in a text, and goes on past 200 steps", async () => {
    const { inspect, openStore } = onStore();
    const fields = {
      bytes: z.any(),
      keys: z.any(),
      text: z.string(),
      item: local(z.number().default(0)),
      echo: local(z.any()),
    };
    const graph = new GraphBuilder(defineState(fields))
      .addNode("a", ({ bytes }) => ({ echo: bytes }))
      .addConditionEdge(
        START,
        () => Array.from({ length: 230 }, (_, item) => send("a", { item })),
        {
          possibleTargets: ["a"],
        },
      )
      .build();
    const runs = durable(graph, { store: await openStore() });
    const story = (word) => `${"Once upon a time. ".repeat(400)}Pay <i>${word}</i> euros now.`;
    const keys = (...names) =>
      Object.fromEntries(names.map((name) => [name, new Map(names.map((key) => [key, 1]))]));
    await runs.start(
      { bytes: Uint8Array.of(1, 2), keys: keys("x", "y"), text: story("ten") },
      { runId: "a" },
    );
    await runs.start(
      { bytes: Uint8Array.of(1, 3), keys: keys("y", "x"), text: story("six") },
      { runId: "b" },
    );

    const page = await open(`${(await inspect()).url}#run=b&against=a`);
    await texts(page, "[aria-label=State] tbody th").toEqual(["bytes", "text"]);
    await texts(page, "tr:has(th:text-is('text')) :is(del, ins)").toEqual(["ten", "six"]);
    await texts(page, "[aria-label=Steps] tbody th").toHaveLength(200);
    await textOf(page, "main").toContain("the first 200 of the 230 steps");
    await press(page, "Show more");
    await texts(page, "[aria-label=Steps] tbody th").toHaveLength(230);
  });
}
