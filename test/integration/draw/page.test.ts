import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { GraphBuilder, appendMessages, defineState, extendMessage, replace } from "rxfabric";
import { type DrawableEvent, drawGraph, drawRun } from "rxfabric/draw";
import { describe, expect, it, onTestFinished } from "vitest";
import * as z from "zod";
import { HOSTILE, chain, event, runEnd, step } from "../../draw/handmade.js";
import {
  around,
  doomed,
  eventsOf,
  fail,
  failingItem,
  routedBy,
  takes,
  throughJson,
} from "../../draw/troubled-runs.js";
import { nodesThatAre, useBrowser } from "../browser.js";

const open = useBrowser();

async function show(html: string) {
  const server = createServer((_, response) => {
    response.setHeader("content-type", "text/html; charset=utf-8").end(html);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return open(`http://127.0.0.1:${(server.address() as AddressInfo).port}/`);
}

const HTML = { format: "html" } as const;

/** A real run through nodes with hostile names, each of which says its name; the last then fails. */
async function hostileRun() {
  const names = [...HOSTILE, "nul\0 \ud800"];
  const builder = new GraphBuilder(defineState({ messages: appendMessages() }));
  names.forEach((name, index) => {
    builder.addNode(name, () => {
      if (index === names.length - 1) throw new Error(HOSTILE.join(" "));
      return { messages: [{ role: "assistant", content: name }] };
    });
    builder.addEdge(names[index - 1] ?? "start", name, { group: name });
  });
  const graph = builder.build({ name: "</title><script>alert(1)</script>" });
  const events: DrawableEvent[] = [];
  await expect(graph.run({}, { onEvent: (event) => events.push(event) })).rejects.toThrow();
  return { graph, events };
}

describe("a run's page", () => {
  it("lights the graph as the slider moves", async () => {
    const events = [
      event(0, "run-start"),
      ...step("a", 0, 100),
      ...step("b", 100, 200),
      event(100, "node-start", "c"),
      event(300, "node-error", "c", { error: "down" }),
      runEnd(300, "failed"),
    ];
    const page = await show(drawRun(chain("a", "b", "c"), events, HTML));
    expect(await nodesThatAre(page, "failed")).toEqual(["c"]);

    const seen = [];
    for (const key of ["Home", "ArrowRight", "ArrowRight", "End"]) {
      await page.getByRole("slider").press(key);
      seen.push([await page.innerText("#clock"), await nodesThatAre(page, "running")]);
    }
    expect(seen).toEqual([
      ["0 ms", ["a"]],
      ["100 ms", ["b", "c"]],
      ["200 ms", ["c"]],
      ["300 ms", []],
    ]);
  });

  it("shows a step's input, writes and errors on a click", async () => {
    const graph = new GraphBuilder(
      defineState({ given: z.unknown(), total: z.bigint().default(0n) }),
    )
      .addNode(
        "count",
        async function* (_, { attempt }) {
          yield { total: replace(BigInt(attempt)) };
          if (attempt === 1) throw new RangeError("too few");
        },
        { retry: { count: 1 } },
      )
      .setEntryPoint("count")
      .build();
    const events = [];
    const given = new Map([["since", new Date(0)]]);
    for await (const event of graph.stream({ given })) events.push(event);

    const page = await show(drawRun(graph, events, HTML));
    await page.click('[data-step="0"]');
    const [errors, input, writes, discarded] = await page
      .locator("#details section")
      .allInnerTexts();
    expect(errors).toContain("RangeError: too few");
    expect(input).toMatch(/given: Map\(1\)\s+since: Date 1970-01-01/);
    expect(writes).toMatch(/total: replace\(\)\s+value: 2n/);
    expect(discarded).toMatch(/value: 1n/);
  });

  it("shows streamed tokens without a click on each", async () => {
    const tokens = ["one", "two", "three", "four"];
    const writes = tokens.map((text, time) =>
      event(time, "delta", "a", { delta: { messages: [extendMessage("m", text)] } }),
    );
    const events = [event(0, "node-start", "a"), ...writes, event(9, "node-end", "a")];
    const page = await show(drawRun(chain("a"), events, HTML));
    await page.click('[data-step="0"]');
    expect((await page.innerText("#details")).match(/(?<=text: "\u2068)\w+/g)).toEqual(tokens);
  });

  it("reaches any of 1,000 steps, and opens a long list on demand", async () => {
    const events = Array.from({ length: 1000 }, (_, index) => [
      event(index, "node-start", `a#${index}`, { state: { log: [...Array(index).keys()] } }),
      event(index + 1, "node-end", `a#${index}`),
    ]);
    const page = await show(drawRun(chain("a"), events.flat(), HTML));
    await page.click('[data-step="700"] .rxf-marble');
    await page.getByRole("button", { name: "Next step" }).click();
    await page.getByText("list(701)").click();
    await page.getByText("700: 700").waitFor();
    expect(await page.locator("#details details > .value").count()).toBe(701);
  });

  it("says so when the events hold no input", async () => {
    const page = await show(drawRun(chain("a"), step("a", 0, 0), HTML));
    await page.getByRole("button", { name: "Next step" }).click();
    expect(await page.innerText("#details")).toContain("Not recorded");
  });

  it("works with no events", async () => {
    const page = await show(drawRun(chain("a"), [], HTML));
    await page.getByRole("button", { name: "Previous step" }).click();
    expect(await nodesThatAre(page, "idle")).toEqual(["a"]);
  });

  it("shows hostile names, messages and errors as text", async () => {
    const { graph, events } = await hostileRun();
    const page = await show(drawRun(graph, events, HTML));
    expect(await page.title()).toBe(graph.describe().name);
    for (const name of HOSTILE) {
      await page.getByRole("button", { name: "Next step" }).click();
      expect(await page.textContent("#details h2")).toBe(name);
      expect(await page.locator("#details .text").allTextContents()).toContain(name);
      expect(await nodesThatAre(page, "running")).toHaveLength(1);
    }
    await page.getByRole("button", { name: "Next step" }).click();
    expect(await page.textContent("#details")).toContain(HOSTILE.join(" "));
    expect(await page.locator("script, img").count()).toBe(2);
  });
});

const pageOf = (graph, events = eventsOf(graph)) => show(drawRun(graph, events, HTML));
const press = (page, name: string) => page.getByRole("button", { name }).click();

describe("the page of a run that went wrong", () => {
  it("lights a fan-out as failed if one item failed", async () => {
    const page = await pageOf(failingItem());
    expect(await nodesThatAre(page, "failed")).toEqual(["work"]);
    await page.getByRole("slider").press("Home");
    expect(await nodesThatAre(page, "idle")).toEqual(["work"]);
  });

  it("stops a step that was cancelled inside a subgraph", async () => {
    const page = await pageOf(around(doomed(), { onError: takes(0) }));
    await press(page, "after: done");
    expect(await nodesThatAre(page, "running")).toEqual(["after"]);
    expect(await nodesThatAre(page, "cancelled")).toEqual(["sub/slow"]);
  });

  it("leads to the step that failed, not to the subgraph around it", async () => {
    const page = await pageOf(around(doomed()));
    await press(page, "Next failure");
    expect(await page.innerText("#details h2")).toBe("sub › broken");
  });

  it.each([
    ["live", (events) => events],
    ["through JSON", throughJson],
  ])("shows a router's error on its step, from events that came %s", async (_, carry) => {
    const graph = routedBy(() => fail("no way"));
    const page = await pageOf(graph, carry(eventsOf(graph)));
    await press(page, "Next failure");
    expect(await nodesThatAre(page, "failed")).toEqual(["pick"]);
    expect(await page.innerText("#details")).toMatch(/router of node "pick" failed: no way/);
    expect(await page.innerText("#details")).not.toMatch(/discarded/i);
  });
});

describe("the page of 1,000 steps through 40 nodes", () => {
  const names = Array.from({ length: 40 }, (_, index) => `a_node_with_quite_a_long_name_${index}`);
  /** The 612th step has an error, from which it recovers. */
  const events = Array.from({ length: 1000 }, (_, index) => {
    const id = `${names[index % 40]}#${index + 1}`;
    const error = event(index * 10 + 5, "node-retry", id, { error: new Error("Quota spent") });
    return step(id, index * 10, index * 10 + 10).toSpliced(1, 0, ...(index === 611 ? [error] : []));
  }).flat();
  const html = drawRun(chain(...names), events, HTML);

  const chosen = async (page) => Number(/#(\d+)/.exec(await page.innerText("#details p"))[1]);
  const scrub = (page, stop: number) => page.getByRole("slider").fill(String(stop));
  /** Whether the middle of an element is in the window, with nothing over it. */
  const isInSight = (page, selector: string) =>
    page.locator(selector).evaluate((element) => {
      const { x, y, width, height } = element.getBoundingClientRect();
      return element.contains(document.elementFromPoint(x + width / 2, y + height / 2));
    });
  const widthOf = async (page, selector) => (await page.locator(selector).boundingBox()).width;

  it("finds a step by name, error, number or failure", async () => {
    const page = await show(html);
    const search = page.getByRole("searchbox");
    await search.fill("NAME_17");
    expect([await chosen(page), await page.innerText("#found")]).toEqual([18, "1 of 25"]);
    await search.press("Enter");
    expect(await chosen(page)).toBe(58);
    await search.press("Shift+Enter");
    await search.press("Shift+Enter");
    expect([await chosen(page), await page.innerText("#found")]).toEqual([978, "25 of 25"]);
    await search.fill("quota");
    expect(await chosen(page)).toBe(612);
    await search.fill("900");
    expect(await chosen(page)).toBe(900);
    await search.fill("(<b>");
    expect(await page.innerText("#found")).toBe("No match");
    await press(page, "Next failure");
    expect([await chosen(page), await isInSight(page, ".chosen")]).toEqual([612, true]);
  });

  it("zooms the timeline out to the whole run and in again, and marbles stay round", async () => {
    const page = await show(html);
    await page.click("#failure");
    await page.click("#chart-fit");
    const fitted = await widthOf(page, "#plot");
    expect(fitted).toBeLessThan(await widthOf(page, "#chart"));
    const sign = await page.locator("#plot .rxf-warning").boundingBox();
    expect(sign.width).toBeCloseTo(sign.height, 0);
    await page.locator("#chart").press("+");
    expect(await widthOf(page, "#plot")).toBeGreaterThan(1.4 * fitted);
  });

  it("keeps the graph readable, and pans and zooms it", async () => {
    const page = await show(html);
    const name = page.locator("#graph .rxf-node text").first();
    const size = () => name.evaluate((text: SVGTextElement) => 13 * text.getScreenCTM().a);
    const top = () => page.locator("#graph").evaluate((panel) => panel.scrollTop);
    expect(await size()).toBeGreaterThan(10);

    const before = await top();
    const { x, y } = await page.locator("#graph").boundingBox();
    await page.mouse.move(x + 300, y + 60);
    await page.mouse.down();
    await page.mouse.move(x + 300, y + 160);
    await page.mouse.up();
    expect(await top()).toBe(before - 100);

    await page.click("#graph-in");
    expect(await size()).toBeGreaterThan(15);
    await page.click("#graph-fit");
    expect(await page.locator("#graph").evaluate((p) => p.scrollHeight - p.clientHeight)).toBe(0);
  });

  it("brings the current step into view as the slider moves, and steps on from there", async () => {
    const page = await show(html);
    await scrub(page, 430);
    expect(await chosen(page)).toBe(431);
    expect(await isInSight(page, ".chosen")).toBe(true);
    expect(await isInSight(page, "#graph [data-status=running]")).toBe(true);
    await page.click("#next");
    expect(await chosen(page)).toBe(432);
    await scrub(page, 100);
    await page.click("#previous");
    expect(await chosen(page)).toBe(100);
  });

  it("touches only what a move of the slider changes", async () => {
    const page = await show(html);
    await scrub(page, 500);
    const touched = await page.getByRole("slider").evaluate((slider: HTMLInputElement) => {
      const observer = new MutationObserver(() => {});
      observer.observe(document.body, { attributes: true, subtree: true });
      slider.stepUp();
      slider.dispatchEvent(new Event("input"));
      return observer.takeRecords().length;
    });
    expect(touched).toBeLessThan(12);
  });

  it("gives steps the keyboard's focus", async () => {
    const page = await show(html);
    await page.focus("#chart");
    const visited = [];
    for (const key of ["Tab", "Enter", "ArrowLeft", "Home", "ArrowRight"]) {
      await page.keyboard.press(key);
      visited.push(await page.getAttribute(":focus", "data-step"));
    }
    expect(visited).toEqual(["999", "999", "998", "0", "1"]);
    expect(await chosen(page)).toBe(2);
    await page.keyboard.press("Tab");
    expect(await page.getAttribute(":focus", "id")).toBe("chart-out");
  });

  it("has the timeline, the graph and the details all in sight at 390 px", async () => {
    const page = await show(html);
    await page.setViewportSize({ width: 390, height: 700 });
    await page.click("#failure");
    for (const part of [".chosen", "#graph [data-status=running]", "#details h2"]) {
      expect(await isInSight(page, part), part).toBe(true);
    }
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(390);
    const lanes = await page.locator("#lanes").boundingBox();
    const name = await page.locator("#lanes bdi").first().boundingBox();
    expect(lanes.width).toBeLessThan(130);
    expect(name.x + name.width).toBeLessThan(lanes.x + lanes.width);
  });
});

describe("the page of 3,000 steps", () => {
  it.each([
    ["in a row", (index: number) => index * 10],
    ["at once", () => 0],
  ])("%s holds only those near the view, yet reaches any", async (_, from) => {
    const events = Array.from({ length: 3000 }, (_, i) => step(`a#${i}`, from(i), from(i) + 10));
    const page = await pageOf(chain("a"), events.flat());
    await page.getByRole("searchbox").fill("1501");
    await page.click('[data-step="1501"] .rxf-marble');
    await page.keyboard.press("End");
    expect(await page.getAttribute(":focus", "data-step")).toBe("2999");
    expect(await page.locator("[data-step]").count()).toBeLessThan(150);

    await page.locator("#chart").evaluate((chart) => chart.scrollTo(0, 0));
    await page.locator('[data-step="1"]').waitFor();
    await page.click("#chart-fit");
    expect(await page.locator("[data-step]").count()).toBeLessThan(150);
  });

  it("zoomed far out, draws a lane as one line, on which a click still finds a step", async () => {
    const events = Array.from({ length: 3000 }, (_, i) => step(`a#${i}`, i * 10, i * 10 + 10));
    const page = await pageOf(chain("a"), events.flat());
    await page.click("#chart-fit");
    const { x, y, width, height } = await page.locator(".dashes").boundingBox();
    await page.mouse.click(x + width / 2, y + height / 2);
    expect(Number(await page.getAttribute(".chosen", "data-step"))).toBeCloseTo(1500, -2);
  });
});

describe("SVG", () => {
  it("is well-formed XML in which hostile text stays text", async () => {
    const { graph, events } = await hostileRun();
    const page = await show(drawGraph(graph, HTML));
    for (const svg of [drawGraph(graph), drawRun(graph, events)]) {
      const parsed = await page.evaluate((source) => {
        const picture = new DOMParser().parseFromString(source, "image/svg+xml");
        return {
          intruders: picture.querySelectorAll("parsererror, script, img").length,
          titles: Array.from(picture.querySelectorAll("title"), (title) => title.textContent),
        };
      }, svg);
      expect(parsed).toEqual({ intruders: 0, titles: expect.arrayContaining(HOSTILE) });
    }
  });

  it("follows the colour scheme, and leaves the page around it alone", async () => {
    const graph = chain("a");
    const pictures = [drawGraph(graph), drawRun(graph, step("a", 0, 9)), drawGraph(graph)];
    const host = '<!doctype html><link rel="icon" href="data:,"><svg><text>host</text></svg>';
    const page = await show(host + pictures.join(""));
    const fills = (selector: string) =>
      page.locator(selector).evaluateAll((all) => all.map((one) => getComputedStyle(one).fill));

    expect(await fills("svg > .rxf-paper")).toEqual(Array(3).fill("rgb(255, 255, 255)"));
    await page.emulateMedia({ colorScheme: "dark" });
    expect(await fills("svg > .rxf-paper")).toEqual(Array(3).fill("rgb(13, 17, 23)"));
    expect(await fills("svg:not(.rxf) text")).toEqual(["rgb(0, 0, 0)"]);
  });
});
