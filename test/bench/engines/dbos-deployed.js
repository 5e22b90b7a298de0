import { DBOS } from "@dbos-inc/dbos-sdk";
import { range } from "../expected.js";

async function launch({ postgres, schema }, executorID) {
  DBOS.setConfig({
    name: "bench",
    systemDatabaseUrl: postgres,
    systemDatabaseSchemaName: schema,
    executorID,
    runAdminServer: false,
    enableOTLP: false,
    logLevel: "error",
  });
  await DBOS.launch();
}

export async function inProcess(place, { steps }) {
  async function chain() {
    let count = 0;
    for (const index of range(steps)) {
      count = await DBOS.runStep(async () => count + 1, { name: `n${index}` });
    }
    return { count };
  }
  const run = DBOS.registerWorkflow(chain, { name: "chain" });
  await launch(place, "runner");
  return { run, close: () => DBOS.shutdown() };
}

export async function receiver(place, onNotice) {
  const wait = DBOS.registerWorkflow(async () => onNotice(await DBOS.recv("paid", 600)), {
    name: "wait",
  });
  await launch(place, "receiver");
  return { start: (workflowID) => DBOS.startWorkflow(wait, { workflowID })() };
}

export async function sender(place) {
  await launch(place, "sender");
  return { notify: (id, value) => DBOS.send(id, value, "paid"), close: () => DBOS.shutdown() };
}
