// Each example that has a side effect, through every crash and order.
import assert from "node:assert/strict";
import { tool } from "ai";
import { explore } from "rxfabric/testing";
import { of } from "rxjs";
import { afterEach, expect, it, vi } from "vitest";
import * as z from "zod";
import { account } from "../../../examples/assistant/account.js";
import assistant from "../../../examples/assistant/graph.js";
import { NOTES, sources } from "../../../examples/assistant/sources.js";
import desk from "../../../examples/desk/graph.js";
import { findOrder } from "../../../examples/desk/orders.js";
import { payments } from "../../../examples/desk/payments.js";
import { graph as order } from "../../../examples/order/graph.js";
import { graph as order2 } from "../../../examples/order/version-2.js";
import { refunds } from "../../../examples/refund/graph.js";
import { faultsOf } from "../../testing/explore/kit.js";

// The scripted models, whatever keys the environment has.
vi.mock("../../../examples/shared/models.js", () => ({ realModels: [], modelTimeout: 60_000 }));
vi.mock("../../../examples/desk/shop-tools.js", () => ({ shopTools: async () => shopTools }));

const readOnly = (answer) =>
  tool({
    inputSchema: z.object({ orderId: z.string().optional() }),
    execute: answer,
    toModelOutput: ({ output }) => ({
      type: "content",
      value: [{ type: "text", text: JSON.stringify(output) }],
    }),
  });
const shopTools = {
  find_order: readOnly(({ orderId }) => findOrder(orderId)),
  refund_policy: readOnly(() => "A delivered order can be refunded."),
};

afterEach(() => void vi.restoreAllMocks());

async function proves(graph, input, options) {
  const result = await explore(graph, input, options);
  expect(faultsOf(result)).toEqual([]);
  expect(result.complete).toBe(true);
}

/** The examples' services print each call with its key. Gives a world that has what they would have done. */
function printedCalls() {
  let calls;
  vi.spyOn(console, "log").mockImplementation((line) => void calls.add(line));
  return () => {
    const own = (calls = new Set());
    return { count: (start) => [...own].filter((line) => line.startsWith(start)).length };
  };
}

it("the refund is paid under one key, and only when it is approved", async () => {
  for (const isApproved of [true, false]) {
    await proves(
      refunds,
      { orderId: "A-2" },
      {
        context: printedCalls(),
        onInterrupt: () => isApproved,
        check({ status, context }) {
          assert.deepEqual([status, context.count("Paying")], ["done", Number(isApproved)]);
        },
      },
    );
  }
});

const paid = of({ name: "paid", value: { amount: 80 } });

it("the order reminds at most once, and ships once if it is approved in time", () =>
  proves(
    order,
    { item: "kettle" },
    {
      context: printedCalls(),
      notices: paid,
      onInterrupt: () => ({ ship: true }),
      check({ state, context }) {
        assert.match(state.stage, /shipped|escalated/);
        assert.equal(context.count("Shipped"), Number(state.stage === "shipped"));
        assert.ok(context.count("Reminded") <= 1);
      },
    },
  ));

it.each([
  ["kettle", true, ["crash", "cancel"]],
  ["kettle", false, ["order", "cancel"]],
  ["kettle", true, ["error"]],
  ["fireworks", true, ["crash"]],
])(
  "version 2 of the order keeps no money for a %s that it gives up on (approved: %s)",
  (item, ship, faults) =>
    proves(
      order2,
      { item },
      {
        context: printedCalls(),
        notices: paid,
        onInterrupt: () => ({ ship }),
        faults,
        check({ status, state, context }) {
          const isOnItsWay = context.count("Shipped") > context.count("Recalled");
          const isKept = isOnItsWay || (status === "done" && state.stage === "escalated");
          // The customer may have paid as soon as there is an invoice, whatever the state says.
          const isOwed = context.count("Invoiced") > 0 && !isKept;
          assert.equal(context.count("Refunded"), Number(isOwed), `Refunds of a ${status} order`);
          assert.ok(context.count("Packed") <= 1 && context.count("Shipped") <= 1);
        },
      },
    ),
);

it("the desk refunds under one key, and says so", () => {
  let keys;
  vi.spyOn(payments, "refund").mockImplementation(async (payment) => {
    keys.add(payment.idempotencyKey);
    return payment;
  });
  return proves(
    desk,
    { messages: { role: "user", content: "A-1001 is broken. Refund it." } },
    {
      context: () => (keys = new Set()),
      onInterrupt: () => ({ approved: true }),
      check({ state, context }) {
        assert.equal(context.size, 1);
        assert.match(state.messages.at(-1).content, /\$80 is on its way/);
      },
    },
  );
});

it("the assistant publishes once, and remembers that it always may", () => {
  vi.spyOn(sources, "search").mockImplementation(async () => NOTES.wind);
  return proves(
    assistant,
    { messages: { role: "user", content: "Report on wind." } },
    {
      context: () => ({ user: "me" }),
      onInterrupt: () => ({ approved: true, always: true }),
      faults: ["crash"],
      async check({ state, runs }) {
        assert.equal(state.reports.length, 1);
        assert.ok(state.todos.every(({ done }) => done));
        assert.ok((await runs.memory(account, "me").state()).alwaysPublish);
      },
    },
  );
});
