import { fork } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { expect, it, onTestFinished, vi } from "vitest";
import { durable } from "rxfabric/durable";
import { bundleIn } from "../bundle.js";
import { entriesOf, tempFolder } from "../../durable/kit.js";
import { WRITERS, graph, ledger, open } from "./memory-chaos-worker.js";
import { startPostgres } from "../servers.js";

const RUNS = 200;
const KILLS = 4;
const PATIENCE = { timeout: 90_000, interval: 20 };

const PLACES = {
  SQLite: async (folder) => ({ path: join(folder, "runs.db") }),
  async Postgres() {
    const server = await startPostgres();
    onTestFinished(() => server.stop());
    return { url: server.url };
  },
};

const WORKER = join(import.meta.dirname, "memory-chaos-worker.ts");

it.each(Object.keys(PLACES))(
  "on %s, 200 runs in two processes add to one memory exactly, through retries and kills",
  async (name) => {
    const folder = tempFolder();
    const [place, bundle] = await Promise.all([
      PLACES[name](folder),
      bundleIn(folder, WORKER, ["libsql", "pg"]),
    ]);
    const store = await open(place);
    onTestFinished(() => store.close());
    const runs = durable(graph, { store, background: false });
    const memory = runs.memory(ledger, "all");
    const numbers = Array.from({ length: RUNS }, (_, at) => at + 1);
    await Promise.all(numbers.map((n) => runs.submit({ n })));

    const launch = () => {
      const child = fork(bundle, ["work", JSON.stringify(place)], { execArgv: [] });
      onTestFinished(() => void child.kill("SIGKILL"));
      return child;
    };
    const workers = [launch(), launch()];
    for (let kill = 1; kill <= KILLS; kill++) {
      const due = (kill * RUNS * WRITERS.length) / (KILLS + 2);
      await vi.waitUntil(async () => (await memory.state()).seen.length >= due, PATIENCE);
      const doomed = workers[kill % 2];
      doomed.kill("SIGKILL");
      await once(doomed, "exit");
      workers[kill % 2] = launch();
    }
    await vi.waitUntil(
      async () => (await store.list({ status: "done" })).length === RUNS,
      PATIENCE,
    );

    const { total, seen } = await memory.state();
    const expected = numbers.flatMap((n) => WRITERS.map((writer) => `${writer} ${n}`));
    expect([...seen].sort()).toEqual(expected.sort());
    expect(total).toBe((WRITERS.length * RUNS * (RUNS + 1)) / 2);

    const journals = await Promise.all(
      (await store.list({})).map(({ runId }) => store.read(runId, 0)),
    );
    const turns = journals.map((texts) =>
      entriesOf(texts).flatMap(({ type }) =>
        ["claim", "end", "discard"].includes(type) ? type : [],
      ),
    );
    expect(turns.flat().filter((type) => type === "discard").length).toBeGreaterThan(RUNS / 2);
    const wasCut = (types) => /claim (discard )*claim/.test(types.join(" "));
    expect(turns.filter(wasCut).length).toBeGreaterThan(0);
  },
  240_000,
);
