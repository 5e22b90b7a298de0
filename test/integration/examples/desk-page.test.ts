import { beforeAll, expect, it, onTestFinished } from "vitest";
import { PHONE, expectUsable, isInView, useBrowser } from "../browser.js";
import { REQUEST, useDesk } from "./desk/kit.js";
import { PATIENCE, WHILE_DOWN, click, reaches, textsOf, write } from "./example-server.js";

const open = useBrowser(new RegExp(`${WHILE_DOWN.source}|status of (400|403)`));
const { server, supervisorUrl, paid, shopPid } = useDesk();
beforeAll(() => server.start());

const CHAIR = "Your office chair is on its way.";
const UNSENT = "Not sent yet. It goes when the connection is back.";
const WAITING = "Waiting. It is read at the next step.";
const asks = (page) => page.getByText("Refund $80 for A-1001?").waitFor();

it("takes a refund from a customer, through a reload in mid-work, to a supervisor on a phone", async () => {
  const customer = await open(server.url);
  await write(customer, "Where is A-1002?");
  await customer.getByText(CHAIR).waitFor();
  // While the shop stands still, the turn is sure to be in mid-work.
  const shop = shopPid();
  const goOn = () => process.kill(shop, "SIGCONT");
  process.kill(shop, "SIGSTOP");
  onTestFinished(() => void goOn());
  await write(customer, REQUEST);
  await textsOf(customer, "[data-call]").toEqual(["done", "working", "working"]);
  await customer.reload();
  await textsOf(customer, "[data-call]").toEqual(["done", "working", "working"]);
  goOn();
  await reaches(customer, "paused");
  expect(await customer.getByRole("button", { name: "Approve" }).count()).toBe(0);
  await write(customer, "Thanks!");
  await textsOf(customer, ".waiting > *").toEqual(["Thanks!", WAITING]);
  await expectUsable(customer);

  const supervisor = await open(supervisorUrl());
  await asks(supervisor);
  await textsOf(supervisor, ".waiting > *").toEqual(["Thanks!", WAITING]);
  await expectUsable(supervisor);
  await supervisor.setViewportSize(PHONE);
  expect(await isInView(supervisor.getByRole("button", { name: "Approve" }))).toBe(true);
  await click(supervisor, "Approve");
  await customer.getByText("$80 is on its way back to you.").waitFor();
  await textsOf(customer, "[data-call]").toEqual(Array(5).fill("done"));
  await textsOf(customer, ".user:not(.waiting)").toEqual(["Where is A-1002?", REQUEST, "Thanks!"]);
  await textsOf(supervisor, "#queue small").toEqual(["none"]);
  expect(paid()).toEqual([80]);
});

it("keeps a message through an outage, and a waiting refund reads as waiting", async () => {
  const [waiting, writer, reloader] = [
    await open(server.url),
    await open(server.url),
    await open(server.url),
  ];
  await click(waiting, REQUEST);
  await reaches(waiting, "paused");
  await server.kill();
  for (const page of [waiting, writer, reloader]) await reaches(page, "offline");
  await textsOf(waiting, "[data-call]").toEqual(["done", "done", "done", "waiting"]);

  let tries = 0;
  writer.on("requestfailed", (request) => request.url().endsWith("/send") && tries++);
  for (const page of [writer, reloader]) await write(page, "Where is A-1002?");
  const address = reloader.url();
  await reloader.goto("about:blank");
  // A request is given up after six tries, unless there is an outage.
  await expect.poll(() => tries, PATIENCE).toBeGreaterThan(6);
  await textsOf(writer, ".waiting > *").toEqual(["Where is A-1002?", UNSENT]);
  await server.start();
  await reloader.goto(address);
  for (const page of [writer, reloader]) {
    await page.getByText(CHAIR).waitFor();
    await textsOf(page, ".user").toEqual(["Where is A-1002?"]);
  }

  const supervisor = await open(supervisorUrl());
  await asks(supervisor);
  await click(supervisor, "Refuse");
  await waiting.getByText("the refund was not approved.").waitFor();
  await textsOf(waiting, "[data-call]").toEqual(["done", "done", "done", "refused"]);
  expect(paid()).toEqual([]);
});

it("sends from a seventh tab, and brings a hidden one up to date when it is shown", async () => {
  // A headless browser shows all its tabs at once.
  const become = (tab, state) =>
    tab.evaluate(`{
      Object.defineProperty(document, "visibilityState", { value: "${state}", configurable: true });
      document.dispatchEvent(new Event("visibilitychange"));
    }`);
  const tabs = [await open(server.url)];
  while (tabs.length < 7) {
    await reaches(tabs.at(-1), "idle");
    await become(tabs.at(-1), "hidden");
    tabs.push(await open(tabs[0].url(), tabs[0]));
  }
  await write(tabs[6], "Where is A-1002?");
  await tabs[6].getByText(CHAIR).waitFor();
  await become(tabs[0], "visible");
  await tabs[0].getByText(CHAIR).waitFor();
});

it("scrolls down to a message that is sent, and stops a reply", async () => {
  const page = await open(server.url);
  await page.setViewportSize(PHONE);
  await write(page, `Where is A-1002? ${"It has been a long time. ".repeat(60)}`);
  await page.getByText(CHAIR).waitFor();
  await page.getByRole("log").evaluate((log) => log.scrollTo(0, -log.scrollHeight));
  expect(await isInView(page.getByText(CHAIR))).toBe(false);
  const shop = shopPid();
  process.kill(shop, "SIGSTOP");
  onTestFinished(() => void process.kill(shop, "SIGCONT"));
  await write(page, "And A-1003?");
  await textsOf(page, "[data-call]").toEqual(["done", "working"]);
  expect(await isInView(page.getByText("And A-1003?"))).toBe(true);
  await click(page, "Stop");
  await reaches(page, "cancelled");
  await textsOf(page, "[data-call]").toEqual(["done", "stopped"]);
});

it("gives a refused message back to its writer, with plain words", async () => {
  const page = await open(server.url);
  await page.route("**/send", (route) => route.continue({ postData: "{}" }));
  await write(page, "Hello");
  await textsOf(page, "[role=alert]").toEqual([
    "We cannot take that. Please check what you wrote.",
  ]);
  expect(await page.getByLabel("Message", { exact: true }).inputValue()).toBe("Hello");
});

it("shows nobody the supervisor's page without its key", async () => {
  const page = await open(`${server.url}supervisor`);
  await textsOf(page, "#page").toEqual([expect.stringMatching(/^This page is for supervisors/)]);
});
