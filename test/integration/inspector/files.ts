import { readFileSync } from "node:fs";
import { encodeRecording, explore } from "rxfabric/testing";
import { expect, it } from "vitest";
import { expectUsable } from "../browser.js";
import accounts from "./accounts.js";
import {
  ROWS,
  STEPS,
  chooseStep,
  eventually,
  press,
  runVitest,
  saveFixture,
  sectionOf,
  statusOf,
  textOf,
  texts,
} from "./kit.js";

const REGISTRY = `import { append, defineState } from "rxfabric";
import * as z from "zod";
const say = (_state, { node, context }) => ({ log: [node + context] });
export const context = "!";
export const registry = { states: { Log: defineState({ log: append(z.string()) }) }, functions: { say } };`;

const documentOf = (name, use = "say") =>
  JSON.stringify({
    state: "Log",
    nodes: [{ name, function: use }],
    edges: [{ source: "start", target: name }],
  });

export function fileTests(workspace, open) {
  it("opens a graph's JSON beside its registry, follows it, and gives a test for it", async () => {
    const space = workspace();
    space.write("registry.ts", REGISTRY);
    space.write("graph.json", documentOf("first"));
    const page = await open((await space.inspect("graph.json", "registry.ts")).url);
    await texts(page, "#graph .rxf-node > title").toEqual(["first"]);
    space.write("graph.json", documentOf("second", "shout"));
    await textOf(page, "[role=alert]").toMatch(/nodes\[0\]\.function.*shout/);
    space.write("graph.json", `\uFEFF${documentOf("second")}\r\n`);
    await texts(page, "#graph .rxf-node > title").toEqual(["second"]);
    await press(page, "Start");
    await sectionOf(page, "State").toContain("second!");
    await statusOf(page).toEqual(["done"]);
    await saveFixture(page, space);
    expect(await runVitest(space.cwd)).toMatch(/Tests +1 passed/);
  });

  it("opens a failure of explore from a file, by the command or on the page", async () => {
    const { failures } = await explore(
      accounts,
      {},
      {
        context: () => ({ customer: "ada" }),
        faults: ["error"],
        check: ({ status }) => expect(status).toBe("done"),
      },
    );
    const { inspect, write, path } = workspace();
    write("failure.txt", encodeRecording(failures[0].recording));
    write("notes.recording", "These are my notes.");
    const page = await open((await inspect("failure.txt")).url);
    await texts(page, "h1").toEqual(["failure.txt failed"]);
    await press(page, "Show the failed step");
    await textOf(page, "#details").toMatch(/Error.*A recording has the state only/s);
    await expectUsable(page);

    const picker = page.locator("[type=file]");
    await picker.setInputFiles(path("notes.recording"));
    await textOf(page, "nav [role=alert]").toMatch(/not that of a recording/);
    await picker.setInputFiles({
      name: "<again>",
      mimeType: "text/plain",
      buffer: readFileSync(path("failure.txt")),
    });
    await texts(page, "h1").toEqual(["<again> failed"]);
    await texts(page, ROWS).toEqual(["<again>", "failure.txt"]);
  });

  it("reruns what has changed, for the same customer, and compares", async () => {
    const { inspect, write, path } = workspace();
    const { url, call } = await inspect("accounts.ts");
    const runId = await call("start", { input: {}, metadata: { customer: "ada" } });
    const page = await open(`${url}#run=${runId}`);
    await statusOf(page).toEqual(["done"]);
    const text = readFileSync(path("accounts.ts"), "utf8");
    write(
      "accounts.ts",
      text
        .replace("account of", "ledger of")
        .replace('default("")', 'default("").describe("Saved")'),
    );
    await eventually(async () => JSON.stringify(await call("overview"))).toContain("Saved");

    await press(page, "Rerun");
    await page.getByLabel("greet").selectOption("changed");
    await expectUsable(page);
    await press(page, "Run");
    await textOf(page, ".heading").toMatch(/Rerun of .* done.*1 ran, 1 reused/);
    await texts(page, STEPS).toEqual(["open", "greet"]);
    await chooseStep(page, "greet");
    await sectionOf(page, "Writes").toContain("ledger of ada");
    await page.getByRole("link", { name: "Compare with its source" }).click();
    await texts(page, "[aria-label=State] :is(del, ins)").toEqual(["account", "ledger"]);
    await texts(page, "[aria-label=Steps] tbody th").toEqual(["greet"]);
    expect((await call("list", { of: "runs" })).rows).toHaveLength(1);
  });
}
