import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { GraphBuilder, appendMessages, defineState, extendMessage, replace } from "rxfabric";
import { type DrawableEvent, drawGraph, drawRun } from "rxfabric/draw";
import { describe, expect, it, onTestFinished } from "vitest";
import * as z from "zod";
import { HOSTILE, chain, event, runEnd, step } from "../draw/handmade.js";
import { nodesThatAre, useBrowser } from "./browser.js";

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
