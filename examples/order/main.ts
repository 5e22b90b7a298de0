// Orders in orders.db. Start workers in some terminals, and kill and restart them whenever you like:
//   npx tsx examples/order/main.ts work           with --old, a worker that has only version 1
// In another, each of these stores one thing and exits:
//   npx tsx examples/order/main.ts place A-1      takes --items kettle,fireworks --customer c-2 --remind 10
//   npx tsx examples/order/main.ts pay A-1        what a payment webhook would do
//   npx tsx examples/order/main.ts approve A-1    within a minute of paying (or: decline A-1, cancel A-1)
//   npx tsx examples/order/main.ts show A-1
//   npx tsx examples/order/main.ts report         what the workers do every night
// For a deploy, place an order under --old, stop that worker and start a new one: the order stays on version 1.
import { parseArgs } from "node:util";
import { GraphError } from "rxfabric";
import { sqliteStore } from "rxfabric/sqlite";
import { openShop } from "./shop.js";

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    old: { type: "boolean", default: false },
    items: { type: "string", default: "kettle" },
    customer: { type: "string", default: "c-1" },
    remind: { type: "string", default: "10" },
  },
});
const [command = "", orderId = ""] = positionals;
const store = await sqliteStore("orders.db");
const shop = openShop(store, { works: command === "work", isOld: flags.old });
const { orders } = shop;

async function decide(ship: boolean) {
  const [question] = (await orders.get(orderId))?.interrupts ?? [];
  if (question) await orders.answer(orderId, { [question.id]: { ship } });
  else console.log("Nothing is asked about this order at the moment.");
}

async function show() {
  const run = await orders.get(orderId);
  if (!run) return console.log("There is no such order.");
  if (run.awaitsLock) return console.log("It waits for the customer's earlier order.");
  const waits = (run.waits ?? []).map(
    ({ name, child }) => `waits for ${name ?? (child ? "a parcel" : "its reminder")}`,
  );
  const questions = run.interrupts.map(({ value }) => `asks: ${value}`);
  const failure = run.error ? [run.error.message] : [];
  const heading = `${run.status}, ${run.state.stage}`;
  console.log([heading, ...run.state.log, ...waits, ...questions, ...failure].join("\n"));
}

async function work() {
  await shop.work();
  console.log("Working. Stop me with Ctrl-C, or kill me.");
  await new Promise((resolve) => process.once("SIGINT", resolve).once("SIGTERM", resolve));
}

const commands = new Map<string, () => Promise<unknown>>([
  ["work", work],
  ["place", () => shop.place(orderId, flags.customer, flags.items, Number(flags.remind) * 1000)],
  // A webhook may come twice. With its id, it counts once.
  ["pay", () => orders.notify(orderId, "paid", { amount: 80 }, { id: `payment of ${orderId}` })],
  ["approve", () => decide(true)],
  ["decline", () => decide(false)],
  ["cancel", () => orders.cancel(orderId)],
  ["show", show],
  ["report", () => shop.reports.start({})],
]);

try {
  const usage = async () => console.error(`Usage: main.ts ${[...commands.keys()].join("|")} ORDER`);
  await (commands.get(command) ?? usage)();
} catch (error) {
  if (!(error instanceof GraphError)) throw error;
  console.error(`${error.code}: ${error.message}`);
  process.exitCode = 1;
} finally {
  await shop.close();
  await store.close();
}
