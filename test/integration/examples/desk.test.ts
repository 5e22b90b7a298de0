import { readRun } from "rxfabric/durable";
import { sqliteStore } from "rxfabric/sqlite";
import { beforeAll, describe, expect, it, vi } from "vitest";
import { REQUEST, say, until, untilItIs, useDesk } from "./desk/kit.js";
import { PATIENCE } from "./example-server.js";

const { server, newTicket, asSupervisor, paid, shopPid } = useDesk();
const prints = (line) => vi.waitFor(() => expect(server.printed).toContain(line), PATIENCE);
let undisturbed;

async function approve(ticket) {
  const { interrupts } = await untilItIs(ticket, "paused");
  await asSupervisor(ticket).answer({ [interrupts[0].id]: { approved: true } });
}

async function answerTo(text) {
  const ticket = newTicket();
  await ticket.send(say(text));
  return (await untilItIs(ticket, "done")).state.messages.at(-1).content;
}

/** Live state shows a result a moment before it is committed, so this asks the store. */
async function orderIsCommitted(runId) {
  const store = await sqliteStore(server.database);
  await vi.waitFor(async () => {
    const { steps } = await readRun(store, runId);
    expect(JSON.stringify(steps)).toContain("desk lamp");
  }, PATIENCE);
  await store.close();
}

/** Takes a refund to its end, with a kill when `early` resolves, or `late` after the approval. */
async function refund({ early, late } = {}) {
  const from = server.printed.length;
  const ticket = newTicket();
  const runId = await ticket.send(say(REQUEST));
  if (early) await early(ticket, runId).then(() => server.restart());
  await approve(ticket);
  if (late) await late().then(() => server.restart());
  const { state } = await untilItIs(ticket, "done");
  return {
    messages: state.messages.map(({ msg_id, ...rest }) => rest),
    lookUps: server.printed
      .slice(from)
      .filter((line) => /^(find_order|refund_policy)/.test(line))
      .sort(),
    paid: paid(),
  };
}

beforeAll(async () => {
  await server.start();
  undisturbed = await refund();
});

it("looks an order up over MCP, hands over, and refunds once it is approved", () => {
  const { messages, lookUps, paid } = undisturbed;
  expect(messages.map(({ agent, tool_name, role }) => agent ?? tool_name ?? role)).toEqual([
    ...["user", "triage", "find_order", "refund_policy", "triage", "transfer_to_billing"],
    ...["billing", "refund", "billing"],
  ]);
  expect(messages.at(-1).content).toMatch(/\$80 is on its way/);
  expect([lookUps, paid]).toEqual([["find_order A-1001", "refund_policy"], [80]]);
});

it("lets only the supervisor approve, and only the customer write", async () => {
  const ticket = newTicket();
  await ticket.send(say(REQUEST));
  const { interrupts } = await untilItIs(ticket, "paused");
  const yes = { [interrupts[0].id]: { approved: true } };
  const forbidden = { code: "FORBIDDEN" };
  await expect(ticket.answer(yes)).rejects.toMatchObject(forbidden);
  await expect(asSupervisor(ticket, "0".repeat(32)).answer(yes)).rejects.toMatchObject(forbidden);
  await expect(asSupervisor(ticket).send(say("Hi"))).rejects.toMatchObject(forbidden);
  expect((await fetch(`${server.url}waiting`)).status).toBe(403);
  expect([await ticket.cancel(), paid()]).toEqual([true, []]);
});

it("keeps a refund open through a customer's thanks, and pays it", async () => {
  const ticket = newTicket();
  await ticket.send(say(REQUEST));
  await untilItIs(ticket, "paused");
  await ticket.send(say("Thanks!"));
  await approve(ticket);
  const { state } = await untilItIs(ticket, "done");
  expect(state.messages.slice(-2).map(({ content }) => content)).toEqual([
    "Thanks!",
    expect.stringMatching(/\$80 is on its way/),
  ]);
  expect(paid()).toEqual([80]);
});

it("pays once for an order that two tickets have approved, and tells a third so", async () => {
  const tickets = [newTicket(), newTicket()];
  for (const ticket of tickets) await ticket.send(say(REQUEST));
  for (const ticket of tickets) await untilItIs(ticket, "paused");
  await Promise.all(tickets.map(approve));
  for (const ticket of tickets) await untilItIs(ticket, "done");
  expect(await answerTo(REQUEST)).toBe("Your desk lamp has been refunded already.");
  expect(paid()).toEqual([80]);
});

describe("after a kill, a refund ends the same and is paid once:", () => {
  it("while it streams", async () => {
    await server.restart({ WORD_MS: "70" });
    const streams = ({ state }) => state.messages[6]?.content;
    expect(await refund({ early: (ticket) => until(ticket, streams) })).toEqual(undisturbed);
  });

  it("while a tool runs, which alone is called again", async () => {
    const lookUps = [...undisturbed.lookUps, "refund_policy"];
    const early = (_, runId) => orderIsCommitted(runId);
    expect(await refund({ early })).toEqual({ ...undisturbed, lookUps });
  });

  it("while it waits for approval", async () => {
    expect(await refund({ early: (ticket) => untilItIs(ticket, "paused") })).toEqual(undisturbed);
  });

  it.each([
    ["before", []],
    ["after", [80]],
  ])("just %s the payment", async (holdAt, paidByThen) => {
    await server.tell({ holdAt });
    const late = () => prints(`held ${holdAt}`).then(() => expect(paid()).toEqual(paidByThen));
    expect(await refund({ late })).toEqual(undisturbed);
  });
});

describe("the shop's MCP server", () => {
  it("is started again after it has died", async () => {
    expect(await answerTo("Where is A-1002?")).toBe("Your office chair is on its way.");
    const first = shopPid();
    process.kill(first, "SIGKILL");
    expect(await answerTo("Where is A-1002?")).toBe("Your office chair is on its way.");
    expect(shopPid()).not.toBe(first);
  });

  it("does not make an order unknown by dying in mid-call", async () => {
    const ticket = newTicket();
    process.kill(shopPid(), "SIGSTOP");
    await ticket.send(say("Where is A-1002?"));
    await until(ticket, ({ state }) => state.messages[1]?.tool_calls);
    process.kill(shopPid(), "SIGKILL");
    const { state } = await untilItIs(ticket, "done");
    expect(state.messages.at(-1).content).toBe("Your office chair is on its way.");
    expect(await answerTo("Where is A-9?")).toMatch(/^I cannot find the order A-9/);
  });
});
