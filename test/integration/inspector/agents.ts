import { expect, it } from "vitest";
import { expectUsable } from "../browser.js";
import {
  STEPS,
  chooseStep,
  eventually,
  field,
  press,
  sectionOf,
  statusOf,
  textOf,
  texts,
} from "./kit.js";

export function agentTests(onStore, open) {
  /** A chat with the helper, on which these turns have been taken. */
  async function chat(...turns) {
    const space = onStore();
    const { url, call } = await space.inspect("helper.ts");
    const runIds = [];
    for (const content of turns) {
      const input = { messages: { role: "user", content } };
      const runId = await call("start", { threadId: "t", input });
      await eventually(async () => (await call("run", { runId })).record.status).toMatch(
        /done|paused/,
      );
      runIds.push(runId);
    }
    return { ...space, url, last: `#run=${runIds.at(-1)}` };
  }
  const lastModel = (page) =>
    page.locator(STEPS).getByText("model", { exact: true }).last().click();

  it("shows what each call was sent and what it cost, also without the module", async () => {
    const { url, last, inspect } = await chat("secret", "weather");
    for (const address of [url, (await inspect()).url]) {
      const page = await open(address + last);
      await textOf(page, ".heading").toContain("2 model calls, 1,000 tokens in, 14 out");
      await lastModel(page);
      await textOf(page, ".call > summary").toMatch(/^Sent to .*600 tokens in, 7 out$/);
      await textOf(page, ".call").toMatch(
        /Be <b>brief<\/b>\..*forecast Tomorrow's weather.*"city"/s,
      );
      await textOf(page, ".call .chat").toMatch(/\[hidden\].*weather.*Sunny.*gauge is down/s);
      expect(await page.locator(".call").textContent()).not.toContain("secret");
      await expectUsable(page);
      await page.getByRole("link", { name: "thread t", exact: true }).click();
      await textOf(page, "main").toContain("2 runs · 3 model calls, 1,200 tokens in, 21 out");
      await textOf(page, "main .run-link").toMatch(/1,000 tokens in.*200 tokens in/s);
    }
  });

  it("names and finds steps by their tool, also before they have run", async () => {
    const { url, last } = await chat("weather");
    const page = await open(url + last);
    await texts(page, STEPS).toHaveLength(4);
    await page.getByLabel("Find a step").fill("tides");
    await texts(page, STEPS).toEqual(["tool: tides"]);
    await textOf(page, "#steps .about").toContain("The gauge is down");
    await chooseStep(page, "tool: tides");
    await sectionOf(page, "Tool call").toContain('{"port":"Porto"}');

    await page.getByRole("link", { name: "thread t", exact: true }).click();
    await page.getByLabel("Message", { exact: true }).fill("book");
    await press(page, "Send");
    await page.locator("main .run-link:has-text('paused')").click();
    await texts(page, STEPS).toEqual(["model", "approval: book"]);
    await field(page, "approved").selectOption("true");
    await press(page, "Answer");
    await texts(page, STEPS).toEqual(["model", "approval: book", "tool: book", "model"]);
  });

  it("shows a summary's call, counts it, and shows the summary in what was sent", async () => {
    const { url, last } = await chat("long", "long", "next");
    const page = await open(url + last);
    await lastModel(page);
    await texts(page, ".call > summary").toEqual([
      expect.stringMatching(/^Summary by .*200 tokens in/),
      expect.stringMatching(/^Sent to /),
    ]);
    await textOf(page, ".call[open] .chat").toMatch(/In short\..*next/s);
    await textOf(page, ".heading").toContain("2 model calls");
  });

  it("leads to a sub-agent's steps, with its own prompt and state, and back", async () => {
    const { url, last } = await chat("research");
    const page = await open(url + last);
    await textOf(page, ".heading").toContain("3 model calls");
    await chooseStep(page, "tool: scout");
    await page.locator("#details .section:has(h3:text('The graph that it called')) button").click();
    await textOf(page, ".call").toMatch(/You scout\..*Messages sent: 1.*Look around/s);
    await sectionOf(page, "State after").toMatch(/Look around.*Found it\./s);
    await press(page, "tool: scout");
    await texts(page, "#details h2").toEqual(["tool: scout"]);
  });

  it("shows a message that is sent during a turn until it is taken, and stops a turn", async () => {
    const { url, write } = await chat();
    const page = await open(`${url}#thread=t`);
    async function say(text, shown) {
      await page.getByLabel("Message", { exact: true }).fill(text);
      await press(page, "Send");
      await textOf(page, ".log").toMatch(shown);
      await eventually(() => page.getByLabel("Message", { exact: true }).inputValue()).toBe("");
    }
    await page.getByLabel("Metadata").fill("user=7");
    await say("wait", /hold\(/);
    await press(page, "Stop");
    await statusOf(page).toEqual(["cancelled"]);
    await page.reload();
    await say("wait", /hold\(.*hold\(/s);
    await say("never mind", /never mindWaits to be taken/);
    await press(page, "Withdraw");
    await texts(page, ".pending").toEqual([]);
    await say("hurry", /hurryWaits to be taken/);
    await expectUsable(page);
    write("go");
    await textOf(page, ".log").toMatch(/Held.*hurry.*Heard hurry\.$/s);
    await statusOf(page).toEqual(["done"]);
    await textOf(page, "main .run-link").toMatch(/joined.*user=7/);
    expect(await page.getByRole("button", { name: "Stop" }).count()).toBe(0);
  });
}
