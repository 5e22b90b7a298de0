import { connect } from "rxfabric/client";
import { firstValueFrom } from "rxjs";
import { beforeAll, beforeEach, expect, it, onTestFinished } from "vitest";
import { startProvider } from "../../agent/provider-server.js";
import { PHONE, expectUsable, isInView, useBrowser } from "../browser.js";
import {
  PATIENCE,
  WHILE_DOWN,
  click,
  reaches,
  textsOf,
  useExample,
  write,
} from "./example-server.js";

const open = useBrowser(WHILE_DOWN);
const server = useExample("test/integration/examples/assistant/example.ts");
beforeAll(() => server.start());
beforeEach(async () => {
  await server.tell({ hold: [] });
  server.printed.length = 0;
});

const COMPARE = "Compare solar, wind and hydro power.";
const CORRECTION = "Add geothermal, and leave out wind.";
const searches = () => server.printed.filter((line) => line.startsWith("search ")).sort();
const researchers = (page) => textsOf(page, "[data-tool=research] :is([data-call], p)");
const published = (page, topics) =>
  page.getByText(`I have published the report on ${topics} power.`).waitFor();
const newChat = async (page) => {
  await page.getByRole("link", { name: "New chat" }).first().click();
  await reaches(page, "idle");
};
const SEARCHING = ["working", "Searching…"];

it("shows its plan and its researchers live, takes a correction, and goes on through a reload", async () => {
  await server.tell({ hold: ["solar", "wind", "hydro"] });
  const page = await open(server.url);
  await click(page, COMPARE);
  await researchers(page).toEqual([...SEARCHING, ...SEARCHING, ...SEARCHING]);
  await server.tell({ hold: ["solar", "hydro"] });
  await click(page, CORRECTION);

  async function isInMidWork() {
    const wind = ["done", expect.stringMatching(/^Wind turbines/)];
    await researchers(page).toEqual([...SEARCHING, ...wind, ...SEARCHING]);
    await textsOf(page, ".waiting p").toEqual([CORRECTION]);
    await textsOf(page, ".todos [data-done=false]").toHaveLength(4);
    await textsOf(page, "nav li").toEqual([`${COMPARE} Working`]);
  }
  await isInMidWork();
  await page.reload();
  await isInMidWork();
  await expectUsable(page);

  await server.tell({ hold: [] });
  await click(page, "Allow");
  await published(page, "solar, hydro and geothermal");
  await textsOf(page, ".user").toEqual([COMPARE, CORRECTION]);
  await textsOf(page, ".todos [data-done=true]").toEqual([
    ...["solar", "hydro", "geothermal"].map((topic) => `Research ${topic}`),
    "Publish the report",
  ]);
  await textsOf(page, ".work details p").toEqual([
    expect.stringMatching(/^Solar[^\n]*\n\nA hydro[^\n]*\n\nA geothermal[^\n]*$/),
  ]);
  expect(searches()).toEqual(
    ["geothermal", "hydro", "solar", "wind"].map((one) => `search ${one}`),
  );
});

it("goes on after a kill in mid-work, and repeats only the search that was cut short", async () => {
  await server.tell({ hold: ["wind"] });
  const page = await open(server.url);
  await write(page, "Solar and wind, please.");
  await researchers(page).toEqual(["done", expect.any(String), ...SEARCHING]);
  await write(page, "Add tidal.");
  await textsOf(page, ".waiting small").toEqual([expect.stringMatching(/^Waiting/)]);
  await server.restart();
  await click(page, "Allow");
  await published(page, "solar, wind and tidal");
  await textsOf(page, ".user").toEqual(["Solar and wind, please.", "Add tidal."]);
  expect(searches()).toEqual(["solar", "tidal", "wind", "wind"].map((one) => `search ${one}`));
});

it("stops its researchers, and keeps what one has found", async () => {
  await server.tell({ hold: ["wind"] });
  const page = await open(server.url);
  await write(page, "Solar and wind, please.");
  await researchers(page).toEqual(["done", expect.any(String), ...SEARCHING]);
  await click(page, "Stop");
  await researchers(page).toEqual(["done", expect.stringMatching(/^Solar panels/), "stopped"]);
  await server.tell({ hold: [] });
  await write(page, "Go on.");
  await click(page, "Allow");
  await published(page, "solar and wind");
});

it('remembers "always allow" across one user\'s chats, which no other user sees', async () => {
  const page = await open(server.url);
  await write(page, "Solar");
  await click(page, "Always allow");
  await published(page, "solar");
  await newChat(page);
  await write(page, "Wind");
  await published(page, "wind");
  await textsOf(page, "nav li span").toEqual(["Wind", "Solar"]);
  await page.getByRole("link", { name: "Solar" }).click();
  await published(page, "solar");
  await page.goBack();
  await published(page, "wind");

  const other = await open(page.url());
  await reaches(other, "idle");
  await write(other, "Hydro");
  await click(other, "Refuse");
  await other.getByText("I have not published it.").waitFor();
  await textsOf(other, "nav li span").toEqual(["Hydro"]);
  const [mine, theirs] = [
    await page.evaluate("localStorage.user"),
    await other.evaluate("localStorage.user"),
  ];
  const stranger = connect(`${server.url}api`, { headers: { authorization: `Bearer ${theirs}` } });
  await expect(stranger.thread(`${mine}:chat`).cancel()).rejects.toMatchObject({
    code: "FORBIDDEN",
  });

  await click(page, "Ask me each time");
  await page.getByText("always allowed").waitFor({ state: "detached" });
  await write(page, "Tidal");
  await reaches(page, "paused");
});

it("falls back to the other model, on a phone", async () => {
  const page = await open(server.url);
  await page.setViewportSize(PHONE);
  await page.getByRole("button", { name: "overloaded" }).click();
  await reaches(page, "paused");
  expect(await isInView(page.getByRole("button", { name: "Allow", exact: true }))).toBe(true);
  await click(page, "Allow");
  await reaches(page, "done");
  await write(page, "Hello");
  await textsOf(page, ".assistant > small").toEqual([
    ...Array(3).fill("backup model"),
    "main model",
  ]);
  await click(page, "Chats");
  expect(await isInView(page.getByRole("link", { name: /^Look into tidal/ }))).toBe(true);
  await expectUsable(page);
});

it("counts a researcher's tokens too, and stops the user whose budget is spent", async () => {
  await server.restart({ BUDGET: "1000" });
  const spentOn = (page) =>
    page.locator("progress").evaluate((bar) => Number(bar.getAttribute("value")));
  await server.tell({ hold: ["solar", "wind", "hydro"] });
  const page = await open(server.url);
  await click(page, COMPARE);
  await researchers(page).toEqual([...SEARCHING, ...SEARCHING, ...SEARCHING]);
  const user = await page.evaluate("localStorage.user");
  const thread = connect(`${server.url}api`, {
    headers: { authorization: `Bearer ${user}` },
  }).thread(`${user}:${new URL(page.url()).searchParams.get("id")}`);
  const { state, calls } = await firstValueFrom(thread.progress$);
  const used = [state, ...calls.map((call) => call.state)].map(
    ({ messages }) => messages[1].usage.totalTokens,
  );
  expect(used).toHaveLength(4);
  await expect.poll(() => spentOn(page), PATIENCE).toBe(used.reduce((sum, one) => sum + one));

  await server.tell({ hold: [] });
  await page.getByText("You have spent your budget").waitFor();
  await newChat(page);
  await write(page, "Hello");
  await reaches(page, "failed");
  await textsOf(page, ".messages p").toEqual(["Hello"]);

  const other = await open(server.url);
  await write(other, "Hello");
  await reaches(other, "done");
});

it("falls back from one provider to the other, and counts what that reports", async () => {
  const anthropic = await startProvider([{ status: 529, headers: { "retry-after": "0" } }]);
  const openai = await startProvider([{ text: "Hello from the fallback." }]);
  for (const provider of [anthropic, openai]) onTestFinished(provider.close);
  await server.restart({
    ...{ ANTHROPIC_API_KEY: "none", ANTHROPIC_BASE_URL: anthropic.baseURL },
    ...{ OPENAI_API_KEY: "none", OPENAI_BASE_URL: openai.baseURL },
  });
  const page = await open(server.url);
  await write(page, "Hello");
  await textsOf(page, ".assistant > p").toEqual(["Hello from the fallback."]);
  await page.getByText("18 of 50,000 tokens spent").waitFor();
  expect([anthropic.requests.length, openai.requests.length]).toEqual([1, 1]);
});
