import { cpSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { expectUsable, nodesThatAre } from "../browser.js";
import {
  STEPS,
  chooseStep,
  eventually,
  field,
  press,
  runVitest,
  saveFixture,
  statusOf,
  textOf,
  texts,
} from "./kit.js";

const HOSTILE = `<img src=x onerror=alert(1)></script>"'&amp;`;

export function pageTests(workspace, open, stores) {
  describe.each([
    ["on Postgres", "light", 1280, stores.Postgres],
    ["in memory", "dark", 390, workspace],
  ])("%s, in %s, %i px wide", (_, colorScheme, width, workspace) => {
    /** Opens the shop, at a new run if there is an `input`. */
    async function shop(input) {
      const space = workspace();
      const { url, call } = await space.inspect("shop.ts");
      const runId = input && (await call("start", { input }));
      const page = await open(url + (runId ? `#run=${runId}` : ""));
      await page.emulateMedia({ colorScheme });
      await page.setViewportSize({ width, height: 800 });
      return { ...space, page, call, runId };
    }
    /** It tries both looks itself. */
    const check = (page) => width === 390 && expectUsable(page);

    it("starts a run from the form, and shows each step", async () => {
      const { page, call } = await shop();
      await field(page, "amount").fill("7");
      await field(page, "messages").fill(HOSTILE);
      await press(page, "Start");
      await statusOf(page).toEqual(["done"]);
      await texts(page, STEPS).toEqual(["look", "decide", "billing", "billing › charge", "reply"]);
      await texts(page, "#details .section:first-of-type .bubble p").toEqual([
        HOSTILE,
        `You said ${HOSTILE}`,
      ]);
      expect(await nodesThatAre(page, "done")).toHaveLength(5);

      await chooseStep(page, "reply");
      // Its two tokens are one write, before the state after it.
      await texts(page, "#details .bubble p").toEqual([
        `You said ${HOSTILE}`,
        HOSTILE,
        `You said ${HOSTILE}`,
      ]);

      await page.locator("#timeline [data-node=look] circle").last().click();
      await textOf(page, "#details").toMatch(/Attempt 1 failed.*The <b>catalogue<\/b> is busy/);
      await page.getByText("Stack").click();
      await textOf(page, "#details details[open]").toMatch(/shop\.ts:\d+/);
      expect(await nodesThatAre(page, "done")).toEqual(["look"]);

      await page.locator('#graph [data-node="billing/charge"]').click();
      // Its write, then the state after it.
      await texts(page, "#details [data-field=cost] dd").toEqual(["2", "3"]);
      await page.locator("#details").getByRole("button", { name: "log" }).first().click();
      await texts(page, STEPS).toEqual(["look", "billing › charge"]);

      const inUrl = (name) => new URLSearchParams(new URL(page.url()).hash.slice(1)).get(name);
      const { steps } = await call("run", { runId: inUrl("run") });
      await eventually(() => inUrl("step")).toBe(steps[3].id);
      await page.reload();
      await texts(page, "#details h2").toEqual(["billing › charge"]);
      await page.getByText("State after").waitFor();
      await check(page);
    });

    it("takes JSON, says what is wrong with it, and lights a run as it goes", async () => {
      const { page, write } = await shop();
      await press(page, "Edit as JSON");
      for (const [json, fault] of [
        ["{", /not JSON/],
        ['{ "amount": "x" }', /amount/],
      ]) {
        await page.getByLabel("JSON").fill(json);
        await press(page, "Start");
        await textOf(page, "[role=alert]").toMatch(fault);
      }
      await page.getByLabel("JSON").fill('{ "way": "hold" }');
      await press(page, "Start");
      await eventually(() => nodesThatAre(page, "running")).toEqual(["reply"]);
      await texts(page, ".bubble p").toEqual(["You said "]);
      write(/run=([\w-]+)/.exec(page.url())[1]);
      await texts(page, ".bubble p").toEqual(["You said nothing"]);
      await eventually(() => nodesThatAre(page, "running")).toEqual([]);
    });

    it("answers a question by its form, again if it is refused", async () => {
      const { page } = await shop({ way: "ask" });
      await textOf(page, ".question").toMatch(/Pay 10\?/);
      await eventually(() => nodesThatAre(page, "paused")).toEqual(["decide"]);
      await field(page, "approved").selectOption("true");
      await field(page, "note").fill("far too long");
      await press(page, "Answer");
      await textOf(page, ".question").toMatch(/was refused/);
      await check(page);
      await field(page, "approved").selectOption("true");
      await field(page, "note").fill("fine");
      await press(page, "Answer");
      await statusOf(page).toEqual(["done"]);
      await chooseStep(page, "decide");
      await textOf(page, "#details [data-field=received]").toMatch(/"approved":true,"note":"fine"/);
    });

    it("cancels, resumes and notifies", async () => {
      const { page } = await shop({ way: "notice" });
      await statusOf(page).toEqual(["paused"]);
      await press(page, "Cancel run");
      await statusOf(page).toEqual(["cancelled"]);
      await press(page, "Resume");
      await statusOf(page).toEqual(["paused"]);
      await press(page, "Send the notice");
      await page.getByLabel("JSON").fill("80");
      await press(page, "Send");
      await statusOf(page).toEqual(["done"]);
      await textOf(page, "[data-field=log]").toMatch(/paid 80/);
    });

    it("finds the failed step, forks before it with an edit, and compares", async () => {
      const { page } = await shop({ way: "break" });
      await press(page, "Show the failed step");
      await textOf(page, "#details [role=alert]").toMatch(/The till is jammed/);
      expect(await nodesThatAre(page, "failed")).toEqual(["decide"]);
      await check(page);
      await chooseStep(page, "look");
      await press(page, "Fork after this");
      await field(page, "way").selectOption("plain");
      await check(page);
      await press(page, "Fork");
      await statusOf(page).toEqual(["done"]);
      await page.getByRole("link", { name: "Compare with its source" }).click();
      await texts(page, "table[aria-label=State] tr:has(th:text-is('way')) td").toEqual([
        "break",
        "plain",
      ]);
      await textOf(page, "table[aria-label=Steps]").toMatch(/decide.*jammed.*billing › charge/s);
      await check(page);
    });

    it("chats on a thread, and lists it", async () => {
      const { page } = await shop();
      await press(page, "New chat");
      for (const text of ["one", "two"]) {
        await page.getByLabel("Message", { exact: true }).fill(text);
        await page.keyboard.press("Enter");
        await textOf(page, ".log").toContain(`You said ${text}`);
      }
      await texts(page, ".bubble p").toEqual(["one", "You said one", "two", "You said two"]);
      await check(page);
      await page.getByRole("link", { name: "rxfabric" }).click();
      await texts(page, "nav li .badge").toEqual(["done", "done"]);
      await press(page, "Threads");
      await texts(page, "nav li .badge").toEqual(["done"]);
      await check(page);
    });

    it("saves a run as a fixture, whose test passes", async () => {
      const { page, cwd, ...space } = await shop({ amount: 3 });
      await statusOf(page).toEqual(["done"]);
      await saveFixture(page, space);
      if (width !== 390) return;
      await check(page);
      expect(await runVitest(cwd)).toMatch(/1 passed/);
    });
  });

  it("can be worked by keyboard alone", async () => {
    const page = await open((await workspace().inspect("shop.ts")).url);
    const { keyboard } = page;
    async function tabTo(selector) {
      const target = page.locator(selector).first();
      await target.waitFor();
      for (let tabs = 0; tabs < 80; tabs++) {
        if (await target.evaluate((element) => element === document.activeElement)) return;
        await keyboard.press("Tab");
      }
      throw new Error(`Tab does not reach ${selector}`);
    }
    const use = (selector, key = "Enter") => tabTo(selector).then(() => keyboard.press(key));
    const button = (name) => use(`button:text-is('${name}')`);

    await use("[name=way]", "a");
    await button("Start");
    await use("[name=approved]", "t");
    await button("Answer");
    await statusOf(page).toEqual(["done"]);
    await use("#steps", "ArrowDown");
    await texts(page, "#details h2").toEqual(["look"]);
    await keyboard.press("End");
    await texts(page, "#details h2").toEqual(["reply"]);
    await use("[type=range]", "ArrowLeft");
    await texts(page, "#details h2").toEqual(["billing"]);
    await tabTo("[aria-label='Find a step']");
    await keyboard.type("busy");
    await texts(page, STEPS).toEqual(["look"]);
    await keyboard.press("Enter");
    await button("Fork after this");
    await use("dialog [name=way]", "n");
    await button("Fork");
    await statusOf(page).toEqual(["paused"]);
    await button("Cancel run");
    await statusOf(page).toEqual(["cancelled"]);
    await button("Resume");
    await statusOf(page).toEqual(["paused"]);
    await button("Send the notice");
    await button("Send");
    await statusOf(page).toEqual(["done"]);
    await texts(page, "dialog").toEqual([]);
    await button("Save as fixture");
    await tabTo("a[download]");
    await keyboard.press("Escape");
    await use("a:text('Compare with its source')");
    await textOf(page, "table[aria-label=State]").toMatch(/asknotice/);
    await button("New chat");
    await tabTo("[aria-label=Message]");
    await keyboard.type("hello\n");
    await textOf(page, ".log").toContain("You said hello");
  });

  it("draws only what is in view of a long run, and brings the chosen step there", async () => {
    const space = workspace();
    space.write(
      "loop.mjs",
      `import { END, GraphBuilder, defineState, sum } from "rxfabric";
      const name = ${JSON.stringify(HOSTILE)};
      export default new GraphBuilder(defineState({ count: sum() }))
        .addNode(name, () => ({ count: 1 }))
        .addConditionEdge(name, ({ count }) => (count < 1000 ? name : END), { possibleTargets: [name, END] })
        .addConditionEdge("start", () => new Promise((to) => setTimeout(to, 500, name)), { possibleTargets: [name] })
        .build({ maxTurns: 2000 });`,
    );
    const { url, call } = await space.inspect("loop.mjs");
    const page = await open(`${url}#run=${await call("start", { input: {} })}`);
    await statusOf(page).toEqual(["done"]);
    // It opens at the first step, and not on the empty time before it.
    await page.reload();
    await page.locator('[data-step="0"]').waitFor();
    await page.getByRole("slider").fill("699");
    await texts(page, "#details [data-field=count] dd").toEqual(["1", "700"]);
    await texts(page, "#details h2").toEqual([HOSTILE]);
    await texts(page, "[aria-selected=true] small:first-child").toEqual(["700"]);
    const view = await page.locator("#timeline").boundingBox();
    const marble = await page.locator('[data-step="699"]').boundingBox();
    expect(marble.x).toBeGreaterThan(view.x);
    expect(marble.x).toBeLessThan(view.x + view.width);
    expect(await page.locator(".rxf-step, #steps [role=option]").count()).toBeLessThan(100);
    const plotWidth = async () => (await page.locator("#timeline .plot").boundingBox()).width;
    const wide = await plotWidth();
    await press(page, "Zoom the timeline out");
    await eventually(plotWidth).toBeLessThan(wide * 0.75);
    const graphWidth = async () => (await page.locator("#graph svg").boundingBox()).width;
    const before = await graphWidth();
    await press(page, "Zoom the graph in");
    await eventually(graphWidth).toBeCloseTo(before * 1.3, 0);
  });

  describe("of a run that went wrong", () => {
    async function troubled(way) {
      const space = workspace();
      const { url, call } = await space.inspect("troubled.ts");
      const runId = await call("start", { input: { way } });
      return { ...space, page: await open(`${url}#run=${runId}`) };
    }
    const lit = (page, status) => eventually(() => nodesThatAre(page, status));

    it("lights a fan-out as failed if one item failed", async () => {
      const { page } = await troubled("item");
      await statusOf(page).toEqual(["failed"]);
      await lit(page, "failed").toEqual(["work"]);
    });

    it("stops a step that was cut off inside a subgraph, while the run goes on", async () => {
      const { page, write } = await troubled("cut");
      await lit(page, "running").toContain("check/slow");
      write("break");
      await lit(page, "running").toEqual(["review"]);
      await lit(page, "cancelled").toEqual(["check/slow"]);
      await textOf(page, "[role=option]:has-text('check › slow')").toMatch(/cancelled$/);
    });

    it("marks the step whose router threw, with the stack", async () => {
      const { page } = await troubled("router");
      await press(page, "Show the failed step");
      await lit(page, "failed").toEqual(["review"]);
      await texts(page, "#details h2").toEqual(["review"]);
      await textOf(page, "#details [role=alert]").toMatch(/no way.*troubled\.ts:\d+/s);
    });

    it("has the graph and a chosen step's details both in sight at 390 px", async () => {
      const { page } = await troubled("router");
      await page.setViewportSize({ width: 390, height: 800 });
      await statusOf(page).toEqual(["failed"]);
      const node = page.locator("#graph [data-node=review]");
      await node.click();
      await texts(page, "#details h2").toEqual(["review"]);
      const [above, below] = [
        await node.boundingBox(),
        await page.locator("#details").boundingBox(),
      ];
      expect(above.y).toBeGreaterThan(0);
      expect(above.y + above.height).toBeLessThan(below.y);
      expect(below.y + below.height).toBeLessThanOrEqual(801);
    });
  });

  it("opens the support desk, and takes a refund through it", async () => {
    const space = workspace();
    for (const folder of ["desk", "shared"]) {
      const source = space.path(`../node_modules/rxfabric/examples/${folder}`);
      cpSync(source, space.path(folder), { recursive: true });
    }
    const page = await open((await space.inspect("desk/graph.ts")).url);
    await textOf(page, "#graph").toMatch(/triage.*billing/s);
    await press(page, "New chat");
    await page.getByLabel("Message", { exact: true }).fill("Please refund A-1001.");
    await press(page, "Send");
    await field(page, "approved").selectOption("true", { timeout: 60_000 });
    await press(page, "Answer");
    await textOf(page, ".log").toMatch(/find_order.*refund.*on its way back to you/s);
    await page.locator("main .run-link").click();
    await statusOf(page).toEqual(["done"]);
    expect(await nodesThatAre(page, "done")).toEqual(expect.arrayContaining(["triage", "billing"]));
    await expectUsable(page);
  });

  it("opens the order example", async () => {
    const space = workspace();
    cpSync(space.path("../node_modules/rxfabric/examples/order"), space.path("order"), {
      recursive: true,
    });
    const page = await open((await space.inspect("order/graph.ts")).url);
    await texts(page, "#graph .rxf-node > title").toEqual(["payment", "review", "ship"]);
    await field(page, "item").fill("kettle");
    await field(page, "remindAfter").fill("1");
    await press(page, "Start");
    await chooseStep(page, "payment");
    // Its own timers run, since nobody else has these runs.
    await textOf(page, "#details").toMatch(/Sleepstatuselapsed/);
  });
}
