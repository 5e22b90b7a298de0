import { beforeAll, expect, it } from "vitest";
import { PHONE, expectUsable, isInView, useBrowser } from "../browser.js";
import { WHILE_DOWN, reaches, useExample } from "./example-server.js";

const open = useBrowser(WHILE_DOWN);
const server = useExample("examples/order-page/server.ts");
beforeAll(() => server.start());

const click = (page, name) => page.getByRole("button", { name }).first().click();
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
  const [first, seen] = [await open(server.url), []];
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
  await server.kill();
  await Promise.all([reaches(first, "offline"), reaches(second, "offline")]);
  expect(seen).not.toContain(FAREWELL);
  await server.start();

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
  expect(server.printed.filter((line) => line.startsWith("Shipped"))).toHaveLength(1);
});

it("stops in mid-reply on a phone, and keeps the words so far", async () => {
  const page = await open(server.url);
  await page.setViewportSize(PHONE);
  await click(page, "Place order");
  await click(page, "Stop");
  await shows(page, "Good");
  await click(page, "Stop the order");
  await reaches(page, "cancelled");
  const [kept] = await textsOf(page, ".assistant");
  expect(WELCOME.startsWith(kept)).toBe(true);
  await page.reload();
  await reaches(page, "cancelled");
  expect(await textsOf(page, ".assistant")).toEqual([kept]);
  expect(await page.evaluate("document.documentElement.scrollWidth")).toBe(390);
});

it("lets a double click's second half land on nothing", async () => {
  const page = await open(server.url);
  await click(page, "Place order");
  // The worst case: Stop has come up just under the pointer.
  await page.getByRole("button", { name: "Stop" }).hover();
  await page.mouse.down({ clickCount: 2 });
  await page.mouse.up({ clickCount: 2 });
  expect(await page.getByRole("dialog").count()).toBe(0);
  await reaches(page, "paused");
});

it("shows a new task on a phone, and asks before it stops a paid order", async () => {
  const page = await open(server.url);
  await page.setViewportSize(PHONE);
  await click(page, "Place order");
  await click(page, "Pay");
  await page.getByLabel("Yes").waitFor();
  expect(await isInView(page.getByRole("button", { name: "Answer" }))).toBe(true);
  await expectUsable(page);
  await page.setViewportSize(PHONE);
  await click(page, "Stop");
  expect(await isInView(page.getByRole("button", { name: "Stop the order" }))).toBe(true);
  expect(await page.getByRole("dialog").textContent()).toContain("You have paid $80");
  // The button that has the focus is the harmless one.
  await page.keyboard.press("Enter");
  await page.reload();
  await reaches(page, "paused");
  await click(page, "Stop");
  await click(page, "Stop the order");
  await reaches(page, "cancelled");
});
