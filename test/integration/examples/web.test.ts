import { type ChildProcess, spawn } from "node:child_process";
import { createInterface } from "node:readline";
import type { Page } from "playwright-core";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { nodesThatAre, useBrowser } from "../browser.js";

const open = useBrowser();
let server: ChildProcess;
let url: string;

beforeAll(async () => {
  server = spawn(process.execPath, ["--import", "tsx", "examples/web/serve.ts"], {
    env: { ...process.env, PORT: "0" },
    stdio: ["ignore", "pipe", "inherit"],
  });
  for await (const line of createInterface(server.stdout!)) {
    url = /http:\/\/127\.0\.0\.1:\d+\//.exec(line)![0];
    return;
  }
  throw new Error("The example's server ended without giving its address.");
});
afterAll(() => void server.kill());

/** With the page's clock in the test's hands, so that a slow machine changes nothing. */
async function openPaused(): Promise<Page> {
  const page = await open(url);
  await page.clock.install({ time: 0 });
  await page.clock.pauseAt(3_600_000);
  return page;
}

async function ask(page: Page, question: string) {
  await page.getByLabel("Question").fill(question);
  await page.keyboard.press("Enter");
}

describe("the web example", () => {
  it("lights nodes up as they run, and shows tokens as they arrive", async () => {
    const page = await openPaused();
    expect(await page.innerText("header")).toContain("The model is scripted");
    await ask(page, "What does a join wait for?");
    expect(await nodesThatAre(page, "running")).toEqual(["plan"]);
    await page.clock.runFor(500);
    expect(await nodesThatAre(page, "running")).toEqual(["search", "recall"]);
    await page.clock.runFor(1300);
    expect(await nodesThatAre(page, "running")).toEqual(["answer"]);
    const early = await page.innerText(".answer");
    expect(early).toMatch(/^Search and recall/);

    await page.clock.runFor(5000);
    expect(await page.innerText(".status")).toBe("done");
    expect(await nodesThatAre(page, "done")).toHaveLength(4);
    expect((await page.innerText(".answer")).slice(early.length)).toMatch(/before I finish\.$/);
    expect(await page.locator(".marbles .rxf-step").count()).toBe(4);
  });

  it("cancels the old run when another question is asked", async () => {
    const page = await openPaused();
    await page.getByRole("button", { name: "How do tokens stream?" }).click();
    await page.clock.runFor(1800);
    const cutShort = await page.innerText(".answer");
    expect(cutShort).not.toBe("");

    await ask(page, "How do I cancel?");
    expect(await page.locator(".status").allInnerTexts()).toEqual(["running", "cancelled"]);
    expect(await nodesThatAre(page, "running")).toEqual(["plan"]);
    await page.clock.runFor(7000);
    expect(await page.locator(".status").allInnerTexts()).toEqual(["done", "cancelled"]);
    expect(await page.locator(".answer").allInnerTexts()).toEqual([
      expect.stringMatching(/^A run is an Observable/),
      cutShort,
    ]);
  });

  it("shows a question as text, and ignores an empty one", async () => {
    const page = await openPaused();
    const question = '<img src=/x onerror="alert(1)"> שלום';
    await ask(page, question);
    await ask(page, "  ");
    expect(await page.locator(".question").allInnerTexts()).toEqual([question]);
  });
});
