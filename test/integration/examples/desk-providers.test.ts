import { afterAll, beforeAll, beforeEach, describe, expect, it } from "vitest";
import { startProvider } from "../../agent/provider-server.js";
import { WHILE_DOWN, reaches, textsOf, write } from "./example-server.js";
import { useBrowser } from "../browser.js";
import { REQUEST, say, untilItIs, useDesk } from "./desk/kit.js";

const open = useBrowser(WHILE_DOWN);
const { server, newTicket, asSupervisor, paid } = useDesk();
const call = (name, input = {}) => ({ calls: [{ id: `call_${name}`, name, input }] });
const DOWN = { status: 503, headers: { "retry-after": "0" } };

describe.each(["ANTHROPIC", "OPENAI"])("the desk with %s_API_KEY", (name) => {
  /** The provider gives these in turn, and refuses any further request. */
  const replies = [];
  let provider;
  beforeAll(async () => {
    provider = await startProvider(replies);
    const keys = { [`${name}_API_KEY`]: "none", [`${name}_BASE_URL`]: provider.baseURL };
    await server.restart({ ...keys, MODEL_TIMEOUT: "8000" });
    // The first call also waits for the MCP server to start.
    replies.push(...Array(3).fill({ text: "Hello" }));
    const ticket = newTicket();
    await ticket.send(say("Hi"));
    await untilItIs(ticket, "done");
  });
  afterAll(() => provider.close());
  beforeEach(() => void (replies.length = provider.requests.length = 0));

  it("takes a refund through both agents, and pays no more than the price", async () => {
    replies.push(
      call("find_order", { orderId: "A-1001" }),
      call("transfer_to_billing"),
      call("refund", { orderId: "A-1001", amount: 800 }),
      call("refund", { orderId: "a-1001", amount: 80 }),
      { text: "Refunded." },
    );
    const ticket = newTicket();
    await ticket.send(say(REQUEST));
    for (const amount of [800, 80]) {
      const asked = () => untilItIs(ticket, "paused").then(({ interrupts }) => interrupts[0]);
      await expect
        .poll(async () => (await asked())?.value.input.amount, { timeout: 60_000 })
        .toBe(amount);
      await asSupervisor(ticket).answer({ [(await asked()).id]: { approved: true } });
    }
    const { state } = await untilItIs(ticket, "done");
    expect([state.messages.at(-1).content, paid()]).toEqual(["Refunded.", [80]]);
    expect(JSON.stringify(provider.requests[1].messages)).toContain("desk lamp");
    expect(JSON.stringify(provider.requests[3].messages)).toContain("at most its price");
  });

  it("tells the customer of a model that declines", async () => {
    replies.push({ finish: "content-filter" });
    const page = await open(server.url);
    await write(page, "Hi");
    await textsOf(page, ".assistant p").toEqual(["I am sorry, but I cannot help with that."]);
  });

  it.each([
    ["refuses the key, at once", [{ status: 401 }]],
    ["keeps failing, after two more tries", [DOWN, DOWN, DOWN]],
  ])("apologises in plain words if the provider %s", async (_, failures) => {
    replies.push(...failures, { text: "Back again." });
    const page = await open(server.url);
    await write(page, "Hi");
    await reaches(page, "failed");
    await textsOf(page, "[role=alert]").toEqual([
      "We could not answer just now. Please write to us again in a moment.",
    ]);
    expect(await page.textContent("body")).not.toMatch(/[A-Z]_[A-Z]|Refused with/);
    expect(provider.requests).toHaveLength(failures.length);
    await write(page, "Hello?");
    await textsOf(page, ".messages p").toEqual(["Hi", "Hello?", "Back again."]);
  });

  it("hangs up on a provider that hangs, takes its words back, and asks again", async () => {
    replies.push({ text: "Let me th", cut: "hangs" }, { text: "Here I am." });
    const ticket = newTicket();
    await ticket.send(say("Hi"));
    const { state } = await untilItIs(ticket, "done");
    expect(state.messages.map(({ content }) => content)).toEqual(["Hi", "Here I am."]);
    await Promise.all(provider.closings);
  });
});
