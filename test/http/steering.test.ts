import { describe, expect, it } from "vitest";
import * as z from "zod";
import { appendMessages, defineState, reducer } from "rxfabric";
import { simple } from "../agent/kit.js";
import { graphOf, held } from "../durable/kit.js";
import { ALL, agUiClient, puppet } from "./chat-kit.js";
import { eventually, say, served, tap, watch } from "./kit.js";

const giveUp = ({ pendingInterrupts }) => ({
  resume: pendingInterrupts.map(({ id }) => ({ interruptId: id, status: "cancelled" })),
});

describe("a customer's thanks, with the defaults of serve", () => {
  it.each(["while the approval is open", "while the refund is being made"])(
    "sent %s, is answered, and the refund is made once",
    async (when) => {
      const payment = held();
      const refund = simple((_, { abortSignal }) => payment.node({}, { signal: abortSignal }), {
        needsApproval: true,
      });
      const { graph, call } = puppet({ tools: { refund } });
      const { runs, client } = served(graph);
      const chat = client().thread("t");
      const page = watch(chat);
      const approve = () =>
        runs.thread("t").answer({ [page.now.interrupts[0].id]: { approved: true } });
      await chat.send(say("Refund, please"));
      (await call(0)).end(["refund"]);
      await eventually(() => expect(page.now.status).toBe("paused"));

      const isOpen = when.includes("open");
      if (!isOpen) await approve().then(() => payment.reached);
      const thanks = say("Thanks, how long will it take?");
      const id = await chat.send(thanks);
      await eventually(() => expect(page.now.pending).toEqual([{ id, input: thanks }]));
      expect(page.now.interrupts).toHaveLength(isOpen ? 1 : 0);
      if (isOpen) await approve();
      payment.release();

      (await call(1)).end("Two days.");
      await eventually(() => expect(page.now.status).toBe("done"));
      expect(page.texts.slice(-2)).toEqual([thanks.messages.content, "Two days."]);
      expect(page.now.pending).toEqual([]);
      expect(payment.signals.map(({ aborted }) => aborted)).toEqual([false]);
    },
  );

  it.each([
    ["leaves a supervisor's approval open", {}, 1],
    ["declines the client's own approval", { allow: ALL }, 0],
  ])("through AG-UI, which must give the question up, %s", async (_, options, refunds) => {
    const { graph, call, ran } = puppet();
    const { runs, fetch } = served(graph, options);
    const { client, say, texts } = agUiClient(fetch);
    const asked = say("Refund");
    (await call(0)).end(["refund"]);
    await asked;
    const [{ id }] = client.pendingInterrupts;
    const thanked = say("Thanks", giveUp(client));
    if (refunds > 0) {
      await eventually(async () => expect(await runs.list({ status: "queued" })).toHaveLength(1));
      await runs.thread("t").answer({ [id]: { approved: true } });
    }
    (await call(1)).end("Welcome");
    await thanked;
    expect(texts().slice(2)).toEqual([
      refunds > 0 ? "refunded" : expect.stringContaining("new message"),
      "Thanks",
      "Welcome",
    ]);
    expect(ran).toHaveLength(refunds);
  });
});

it("tells an AG-UI client of what waits, and shows it the message when that joins", async () => {
  const { graph, call } = puppet();
  const { fetch, client } = served(graph);
  const own = agUiClient(fetch);
  const asked = own.say("One");
  const reply = await call(0);
  const id = await client().thread("t").send(say("Two"));
  const told = () => own.events.filter(({ name }) => name === "pending").map(({ value }) => value);
  await eventually(() => expect(told()).toEqual([[{ id, input: say("Two") }]]));
  reply.end(["time"]);
  (await call(1)).end("Noon");
  await asked;
  expect(told().at(-1)).toEqual([]);
  expect(own.texts().slice(2)).toEqual(["noon", "Two", "Noon"]);
});

it("shows a client no more of a waiting input than it will see in the state", async () => {
  const state = defineState({
    messages: appendMessages(),
    secret: z.string().default(""),
    card: z.object({ last4: z.string() }).optional(),
    logins: reducer(z.number().default(0), (count) => count + 1, { update: z.string() }),
  });
  const gate = held();
  const graph = graphOf("a", { a: (...args) => gate.node(...args).then(() => {}) }, { state });
  const { runs, fetch, client } = served(graph, { expose: ["messages", "card", "logins"] });
  const wire = tap(await fetch("/threads/t?protocol=2"));
  const page = watch(client().thread("t"));
  await runs.thread("t").send(say("Hi"));
  await gate.reached;
  const own = { role: "user", content: "Shown" };
  const id = await runs.thread("t").send({
    messages: [{ role: "system", content: "hidden prompt" }, own],
    secret: "hidden field",
    card: { last4: "4242", number: "hidden key" },
    logins: "hidden update",
  });
  const input = { messages: [own], card: { last4: "4242" } };
  await eventually(() => expect(page.now.pending).toEqual([{ id, input }]));
  gate.release();
  await runs.outcome(id);
  await eventually(() => expect(wire.text).toContain("4242"));
  expect(wire.text).not.toContain("hidden");
});
