import { existsSync } from "node:fs";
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
 * that matches `expected` is let pass.
 */
export function useBrowser(expected?: RegExp): (url: string) => Promise<Page> {
  let browser: Browser;
  beforeAll(async () => {
    const args = ["--disable-gpu", "--disable-quic", "--disable-background-networking"];
    browser = await chromium.launch({ executablePath: findChromium(), args });
  });
  afterAll(() => browser?.close());

  return async (url) => {
    const page = await browser.newPage();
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
      await page.close();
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
