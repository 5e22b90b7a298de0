// Orders in orders.db. Start the worker in one terminal, and kill and restart it whenever you like:
//   npx tsx examples/order/main.ts work
// In another, each of these stores one thing and exits:
//   npx tsx examples/order/main.ts place A-1      reminds after 10 seconds
//   npx tsx examples/order/main.ts pay A-1        what a payment webhook would do
//   npx tsx examples/order/main.ts approve A-1    within a minute of paying (or: decline A-1)
//   npx tsx examples/order/main.ts show A-1
import { GraphError } from "rxfabric";
import { durable } from "rxfabric/durable";
import { sqliteStore } from "rxfabric/sqlite";
import { graph } from "./graph.js";

const [command = "", orderId = "", seconds = "10"] = process.argv.slice(2);
const store = await sqliteStore("orders.db");
const runs = durable(graph, { store, background: command === "work" });

async function decide(ship: boolean) {
  const [question] = (await runs.get(orderId))?.interrupts ?? [];
  if (question) await runs.answer(orderId, { [question.id]: { ship } });
  else console.log("Nothing is asked about this order at the moment.");
}

async function show() {
  const run = await runs.get(orderId);
  if (!run) return console.log("There is no such order.");
  const waits = run.waits?.map(({ name }) => `waits for ${name ?? "its reminder"}`) ?? [];
  const questions = run.interrupts.map(({ value }) => `asks: ${value}`);
  console.log(
    [`${run.status}, ${run.state.stage}`, ...run.state.log, ...waits, ...questions].join("\n"),
  );
}

async function work() {
  runs.work();
  console.log("Working. Stop me with Ctrl-C, or kill me.");
  await new Promise((resolve) => process.once("SIGINT", resolve).once("SIGTERM", resolve));
}

const remindAfter = Number(seconds) * 1000;
const commands = new Map<string, () => Promise<unknown>>([
  ["work", work],
  [
    "place",
    () => runs.submit({ item: "kettle", remindAfter, reviewWithin: 60_000 }, { runId: orderId }),
  ],
  // A webhook may come twice. With its id, it counts once.
  ["pay", () => runs.notify(orderId, "paid", { amount: 80 }, { id: `payment of ${orderId}` })],
  ["approve", () => decide(true)],
  ["decline", () => decide(false)],
  ["show", show],
]);

try {
  const usage = async () => console.error(`Usage: main.ts ${[...commands.keys()].join("|")} ORDER`);
  await (commands.get(command) ?? usage)();
} catch (error) {
  if (!(error instanceof GraphError)) throw error;
  console.error(`${error.code}: ${error.message}`);
  process.exitCode = 1;
} finally {
  await runs.close();
  await store.close();
}
