import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { afterAll, beforeAll, expect, it } from "vitest";
import { useBrowser } from "./browser.js";

// Chromium logs each connection that breaks or fails while the server is down.
const open = useBrowser(/^Failed to load resource: net::ERR_/);
const folder = mkdtempSync(join(tmpdir(), "rxfabric-order-page-"));
const printed = [];
let server, url;

async function start() {
  const env = { PORT: url ? new URL(url).port : "0", DATABASE: join(folder, "runs.db") };
  server = spawn(process.execPath, ["--import", "tsx", "examples/order-page/server.ts"], {
    env: { ...process.env, ...env, TSX_TSCONFIG_PATH: "examples/tsconfig.json" },
    stdio: ["ignore", "pipe", "inherit"],
  });
  url = await new Promise((resolve, reject) => {
    server.once("exit", () => reject(new Error("The example's server has ended.")));
    createInterface(server.stdout).on("line", (line) => {
      printed.push(line);
      if (line.startsWith("Open ")) resolve(line.split(" ")[1]);
    });
  });
}

const kill = () => server.kill("SIGKILL") && once(server, "exit");

beforeAll(start);
afterAll(async () => {
  await kill();
  rmSync(folder, { recursive: true });
});

const click = (page, name) => page.getByRole("button", { name }).click();
const reaches = (page, status) =>
  page.locator(`[data-status=${status}]`).waitFor({ timeout: 60_000 });
const shows = (page, text) => page.locator(".assistant", { hasText: text }).waitFor();
const textsOf = (page, selector) => page.locator(selector).allTextContents();

const WELCOME =
  "Good choice. I have put the desk lamp aside for you, and it stays there for as long as you need. Once your payment is in, someone in the warehouse looks the order over, and then it is on its way.";
const FAREWELL =
  "Your desk lamp has left the warehouse. It is packed with care, and should be at your door in two or three days. Thank you for shopping with us.";

/** Notes each reply that the page shows, from its next load on. */
async function noteReplies(page, seen) {
  await page.exposeFunction("note", (texts) => seen.push(...texts));
  await page.addInitScript(`new MutationObserver(() =>
    note([...document.querySelectorAll(".assistant")].map((item) => item.textContent)),
  ).observe(document, { subtree: true, childList: true, characterData: true })`);
}

it("finishes an order in two tabs, through a reload and a killed server, with nothing doubled", async () => {
  const [first, seen] = [await open(url), []];
  await noteReplies(first, seen);
  await click(first, "Place order");
  await shows(first, "Good choice.");
  await first.reload();
  await shows(first, "Good choice.");
  await click(first, "Pay");
  // The reloaded page was given the start of the reply, and saw it grow.
  expect(seen[0]).toMatch(/^Good choice\./);
  expect(seen[0]).not.toBe(WELCOME);

  const second = await open(first.url());
  await second.getByLabel("Yes").check();
  await second.getByLabel("note").fill("fragile");
  await click(second, "Answer");
  await shows(first, "Your desk");
  await kill();
  await Promise.all([reaches(first, "offline"), reaches(second, "offline")]);
  expect(seen).not.toContain(FAREWELL);
  await start();

  for (const page of [first, second]) {
    await reaches(page, "done");
    expect(await textsOf(page, ".messages li")).toEqual([
      "One desk lamp, please.",
      WELCOME,
      FAREWELL,
    ]);
    // Whether the reminder fell due depends on the machine's speed.
    expect((await textsOf(page, ".log li")).filter((line) => !line.startsWith("Reminded"))).toEqual(
      ["Paid 80", "The order was approved: fragile", "Shipped the desk lamp"],
    );
  }
  expect(seen.filter((text) => !WELCOME.startsWith(text) && !FAREWELL.startsWith(text))).toEqual(
    [],
  );
  expect(printed.filter((line) => line.startsWith("Shipped"))).toHaveLength(1);
});

it("stops in mid-reply on a phone, and keeps the words so far", async () => {
  const page = await open(url);
  await page.setViewportSize({ width: 390, height: 800 });
  await click(page, "Place order");
  await shows(page, "Good");
  await click(page, "Stop");
  await reaches(page, "cancelled");
  const [kept] = await textsOf(page, ".assistant");
  expect(WELCOME.slice(0, -1).startsWith(kept)).toBe(true);
  await page.reload();
  await reaches(page, "cancelled");
  expect(await textsOf(page, ".assistant")).toEqual([kept]);
  expect(await page.evaluate("document.documentElement.scrollWidth")).toBe(390);
});
