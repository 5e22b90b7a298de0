import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { connect } from "rxfabric/client";
import { readRun } from "rxfabric/durable";
import { sqliteStore } from "rxfabric/sqlite";
import { filter, firstValueFrom } from "rxjs";
import { afterAll, beforeAll, expect, it, onTestFinished, vi } from "vitest";
import { startProvider } from "../agent/provider-server.js";
import { useBrowser } from "./browser.js";

// Chromium logs each connection that breaks or fails while the server is down.
const open = useBrowser(/^Failed to load resource: net::ERR_/);
const folder = mkdtempSync(join(tmpdir(), "rxfabric-desk-"));
const REQUEST = "My lamp from order A-1001 is broken. Can I have a refund?";
/** The tools that have begun, as the desk and its MCP server log them. */
const begun = [];
let server, url, undisturbed;

async function start(keys = {}) {
  const env = {
    ...{ ANTHROPIC_API_KEY: "", OPENAI_API_KEY: "", ...keys },
    ...{ PORT: url ? new URL(url).port : "0", DATABASE: join(folder, "desk.db") },
    TSX_TSCONFIG_PATH: "examples/tsconfig.json",
  };
  server = spawn(process.execPath, ["--import", "tsx", "examples/desk/server.ts"], {
    env: { ...process.env, ...env, HOST: "127.0.0.1" },
  });
  createInterface(server.stderr).on("line", (line) => begun.push(line));
  url = await new Promise((resolve, reject) => {
    server.once("exit", () => reject(new Error(`The desk has ended: ${begun.join("\n")}`)));
    createInterface(server.stdout).on("line", (line) => {
      if (line.startsWith("Open ")) resolve(line.split(" ")[1]);
    });
  });
}

/** `close` comes only when the MCP server, which shares the desk's stderr, has ended too. */
const kill = () => server.kill("SIGKILL") && once(server, "close");
const restart = async (keys?) => (await kill(), start(keys));

const newTicket = () => connect(`${url}api`).thread(`ticket-${randomBytes(12).toString("hex")}`);
const until = (ticket, isRight) => firstValueFrom(ticket.progress$.pipe(filter(isRight)));

/** Live state shows a result a moment before it is committed, so this asks the store. */
async function orderIsCommitted(runId) {
  const store = await sqliteStore(join(folder, "desk.db"));
  await vi.waitFor(async () => {
    const { steps } = await readRun(store, runId);
    expect(JSON.stringify(steps)).toContain("desk lamp");
  }, 30_000);
  await store.close();
}

/** Takes a refund to its end, with a kill when `due` resolves. */
async function refund(due?) {
  begun.length = 0;
  const ticket = newTicket();
  const runId = await ticket.send({ messages: { role: "user", content: REQUEST } });
  if (due) await due(ticket, runId).then(() => restart());
  const { interrupts } = await until(ticket, ({ status }) => status === "paused");
  await ticket.answer({ [interrupts[0].id]: { approved: true } });
  const { state } = await until(ticket, ({ status }) => status === "done");
  await vi.waitFor(() => expect(begun).toContain("refund A-1001"));
  return { messages: state.messages.map(({ msg_id, ...rest }) => rest), tools: begun.toSorted() };
}

beforeAll(async () => {
  await start();
  undisturbed = await refund();
});
afterAll(async () => {
  await kill();
  rmSync(folder, { recursive: true });
});

it("looks an order up over MCP, hands over, and refunds once it is approved", () => {
  const { messages, tools } = undisturbed;
  expect(messages.map(({ agent, tool_name, role }) => agent ?? tool_name ?? role)).toEqual([
    ...["user", "triage", "find_order", "refund_policy", "triage", "transfer_to_billing"],
    ...["billing", "refund", "billing"],
  ]);
  expect(messages.at(-1).content).toMatch(/\$80 is on its way/);
  expect(tools).toEqual(["find_order A-1001", "refund A-1001", "refund_policy"]);
});

it("ends the same after a kill while it streams", async () => {
  const streams = ({ state }) => state.messages[6]?.content && !state.messages[6].tool_calls;
  expect(await refund((ticket) => until(ticket, streams))).toEqual(undisturbed);
});

it("ends the same after a kill while a tool runs, and makes that call alone again", async () => {
  const { messages, tools } = await refund((_, runId) => orderIsCommitted(runId));
  expect(messages).toEqual(undisturbed.messages);
  expect(tools).toEqual([...undisturbed.tools, "refund_policy"]);
});

it("ends the same after a kill while it waits for approval", async () => {
  const waits = ({ status }) => status === "paused";
  expect(await refund((ticket) => until(ticket, waits))).toEqual(undisturbed);
});

it("has a page on which a refund is asked for, refused after a reload, and a reply stopped", async () => {
  const page = await open(url);
  const click = (name) => page.getByRole("button", { name }).click();
  await click(REQUEST);
  await page.getByText("Refund $80 for A-1001?").waitFor({ timeout: 60_000 });
  await page.reload();
  await click("Refuse");
  await page.getByText("the refund was not approved.").waitFor();
  expect(await page.locator("summary").allTextContents()).toEqual([
    "find_order done",
    "refund_policy done",
    "transfer_to_billing done",
    "refund refused",
  ]);
  await page.getByLabel("Message").fill("Then refund A-1002.");
  await click("Send");
  await page.locator("[data-status=running]").waitFor();
  await click("Stop");
  await page.locator("[data-status=cancelled]").waitFor();
});

it.each(["ANTHROPIC", "OPENAI"])("uses the provider whose key is set: %s", async (name) => {
  const provider = await startProvider([{ text: "Hello from the provider" }]);
  onTestFinished(provider.close);
  await restart({ [`${name}_API_KEY`]: "none", [`${name}_BASE_URL`]: provider.baseURL });
  const ticket = newTicket();
  await ticket.send({ messages: { role: "user", content: "Hi" } });
  const { state } = await until(ticket, ({ status }) => status === "done");
  expect(state.messages.at(-1).content).toBe("Hello from the provider");
  expect(JSON.stringify(provider.requests[0].tools)).toMatch(/find_order/);
});
