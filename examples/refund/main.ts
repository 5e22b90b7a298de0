// A refund that waits for approval while no process runs. Its state is in refunds.db.
//   npx tsx examples/refund/main.ts request A-2
//   npx tsx examples/refund/main.ts approve A-2     (or: decline A-2)
import { GraphError } from "rxfabric";
import { durable } from "rxfabric/durable";
import { sqliteStore } from "rxfabric/sqlite";
import { refunds } from "./graph.js";

const [command = "", orderId] = process.argv.slice(2);
if (!["request", "approve", "decline"].includes(command) || !orderId) {
  console.error("Usage: main.ts request|approve|decline ORDER   (the orders are A-1 and A-2)");
  process.exit(2);
}

const store = await sqliteStore("refunds.db");
const runs = durable(refunds, { store });
// One run for each order, so that none can be refunded twice.
const runId = `refund-${orderId}`;

async function decide(approved: boolean) {
  const questions = (await runs.get(runId))?.interrupts ?? [];
  const answers = Object.fromEntries(questions.map(({ id }) => [id, approved]));
  return runs.resume(runId, { answers });
}

try {
  const outcome = await (command === "request"
    ? runs.start({ orderId }, { runId })
    : decide(command === "approve"));
  if (outcome.status === "done") console.log(outcome.state.reply);
  else console.log(`${outcome.interrupts[0]?.value} Answer with: approve ${orderId}`);
} catch (error) {
  if (!(error instanceof GraphError)) throw error;
  console.error(`${error.code}: ${error.message}`);
  process.exitCode = 1;
} finally {
  await store.close();
}
