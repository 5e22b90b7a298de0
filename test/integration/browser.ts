import { existsSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { type Browser, type Page, chromium } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";

function findChromium(): string {
  const found = (process.env.PATH ?? "")
    .split(delimiter)
    .flatMap((folder) => ["chromium", "chromium-browser"].map((name) => join(folder, name)))
    .find((path) => existsSync(path));
  if (!found) throw new Error("These tests need Chromium. Install it, and put it on PATH.");
  return found;
}

/**
 * Starts Chromium for a file's tests, and gives a way to open pages. A test fails if its page logs
 * an error, throws, opens a dialog, or asks for anything beyond its own server. An error in the log
 * that matches `expected` is let pass. A page that is opened `beside` another is a tab of the same window.
 */
export function useBrowser(expected?: RegExp): (url: string, beside?: Page) => Promise<Page> {
  let browser: Browser;
  beforeAll(async () => {
    const args = ["--disable-gpu", "--disable-quic", "--disable-background-networking"];
    browser = await chromium.launch({ executablePath: findChromium(), args });
  });
  afterAll(() => browser?.close());

  return async (url, beside) => {
    const context = beside?.context() ?? (await browser.newContext());
    const page = await context.newPage();
    page.setDefaultTimeout(90_000);
    const faults: string[] = [];
    page.on("console", (message) => message.type() === "error" && faults.push(message.text()));
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("dialog", (dialog) => {
      faults.push(`dialog: ${dialog.message()}`);
      void dialog.dismiss();
    });
    await page.route(
      ({ origin }) => origin !== new URL(url).origin,
      (route) => {
        faults.push(`request: ${route.request().url()}`);
        return route.abort();
      },
    );
    onTestFinished(async () => {
      await (beside ? page : context).close();
      expect(faults.filter((fault) => !expected?.test(fault))).toEqual([]);
    });
    await page.goto(url);
    return page;
  };
}

/** The nodes of the page's graph that have this status. */
export const nodesThatAre = (page: Page, status: string) =>
  page
    .locator(`#graph [data-status=${status}]`)
    .evaluateAll((nodes) => nodes.map((node) => node.getAttribute("data-node")));

export const PHONE = { width: 390, height: 660 };

/** Whether all of an element can be seen without scrolling. */
export const isInView = (locator) =>
  locator.evaluate(
    (element) =>
      new Promise((resolve) =>
        new IntersectionObserver(([seen]) => resolve(seen.intersectionRatio > 0.99)).observe(
          element,
        ),
      ),
  );

const AXE = readFileSync(
  join(import.meta.dirname, "../../node_modules/axe-core/axe.min.js"),
  "utf8",
);

/** In light and dark, wide and at 390 px: axe-core finds no serious fault, and the page does not scroll sideways. */
export async function expectUsable(page) {
  await page.evaluate(AXE);
  for (const [colorScheme, width] of [
    ["dark", 390],
    ["light", 1280],
  ]) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height: 800 });
    const { violations } = await page.evaluate("axe.run({ resultTypes: ['violations'] })");
    const serious = violations.filter(({ impact }) => ["serious", "critical"].includes(impact));
    expect(serious.map(({ id, nodes }) => `${id}: ${nodes[0].html}`)).toEqual([]);
    expect(await page.evaluate("document.documentElement.scrollWidth")).toBeLessThanOrEqual(width);
  }
}
