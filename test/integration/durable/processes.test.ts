import { fork } from "node:child_process";
import { on, once } from "node:events";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { afterAll, beforeAll, expect, it, onTestFinished } from "vitest";
import { sqliteStore } from "rxfabric/sqlite";
import { bundleIn } from "../bundle.js";
import { answering, entriesOf, tempFolder } from "../../durable/kit.js";
import { LAPS, graphsFor } from "./process-graphs.js";

const programs = fs.mkdtempSync(join(tmpdir(), "rxfabric-process-"));
let outfile;
beforeAll(async () => {
  outfile = await bundleIn(programs, join(import.meta.dirname, "process-main.ts"));
});
afterAll(() => fs.rmSync(programs, { recursive: true }));

/** Resolves when the process has opened the store, and waits for the word to go. */
async function launch(path, order) {
  const callsPath = `${path}.${crypto.randomUUID()}`;
  fs.writeFileSync(callsPath, "");
  const child = fork(outfile, [JSON.stringify({ path, callsPath, ...order })], { execArgv: [] });
  onTestFinished(() => void child.kill("SIGKILL"));
  const closed = once(child, "close");
  const messages = on(child, "message");
  const died = () => closed.then(() => Promise.reject(new Error("The process died")));
  const next = async () => (await Promise.race([messages.next(), died()])).value[0];
  await next();
  return {
    child,
    closed,
    go: () => (child.send("go"), next()),
    calls: () =>
      fs
        .readFileSync(callsPath, "utf8")
        .split("\n")
        .slice(0, -1)
        .map((call) => call.split(" ")),
  };
}

async function journalAt(path) {
  const store = await sqliteStore(path);
  const entries = entriesOf(await store.read("r", 0));
  await store.close();
  const idsOf = (wanted) => entries.filter(({ type }) => type === wanted).map(({ step }) => step);
  return { steps: idsOf("step"), effects: idsOf("once") };
}

const log = Array.from({ length: LAPS }, (_, at) => at + 1)
  .flatMap((lap) => [`${lap}.1`, `${lap}.2`, `receipt ${lap}`, "file", "join"])
  .concat("last");

async function expectEachStepOnce(path) {
  const { steps, effects } = await journalAt(path);
  // Each lap has seven nodes' steps and its subgraph's start.
  expect([steps.length, new Set(steps).size]).toEqual([8 * LAPS + 2, 8 * LAPS + 2]);
  expect([effects.length, new Set(effects).size]).toEqual([LAPS, LAPS]);
}

it("a half-filled join waits for another process", async () => {
  const path = join(tempFolder(), "runs.db");
  const first = await launch(path, { graph: "diamond" });
  const paused = await first.go();
  expect(await first.closed).toEqual([0, null]);

  const second = await launch(path, { graph: "diamond", ...answering(paused) });
  expect((await second.go()).state.log).toEqual(["a", "b", "yes", "d"]);
  expect(second.calls().map(([node]) => node)).toEqual(["c", "d"]);
});

it("a run that is killed 20 times ends with the state of one that is not", async () => {
  const path = join(tempFolder(), "runs.db");
  const points = fc.sample(fc.tuple(fc.integer({ min: 1, max: 30 }), fc.nat(4)), {
    seed: 1,
    numRuns: 20,
    unbiased: true,
  });
  let committed = await journalAt(path);
  const repeatsOf = ({ calls }) =>
    calls().filter(([node, id]) => committed[node === "charge" ? "effects" : "steps"].includes(id));

  for (const [reportAt, lag] of points) {
    // The process works on while the signal is on its way, but never as far as the end.
    const victim = await launch(path, { graph: "loop", reportAt, stallFrom: reportAt + 35 });
    expect(await victim.go()).toBe("reached");
    await sleep(lag);
    victim.child.kill("SIGKILL");
    expect(await victim.closed).toEqual([null, "SIGKILL"]);
    expect(repeatsOf(victim)).toEqual([]);
    committed = await journalAt(path);
  }
  expect(committed.steps.length).toBeGreaterThan(100);

  const survivor = await launch(path, { graph: "loop" });
  const { state } = await survivor.go();
  expect(state).toEqual({ log, laps: LAPS, item: 0 });
  expect(state).toEqual(await graphsFor(() => {}).loop.run({}));
  expect(repeatsOf(survivor)).toEqual([]);
  await expectEachStepOnce(path);
}, 180_000);

it("of two processes that resume one run, one runs it and both get its outcome", async () => {
  const path = join(tempFolder(), "runs.db");
  const starter = await launch(path, { graph: "loop", pauseBefore: ["billing"] });
  expect((await starter.go()).status).toBe("paused");

  const order = { graph: "loop", pauseBefore: [] };
  const rivals = await Promise.all([launch(path, order), launch(path, order)]);
  for (const { state } of await Promise.all(rivals.map(({ go }) => go())))
    expect(state.log).toEqual(log);
  expect(rivals.filter(({ calls }) => calls().length > 0)).toHaveLength(1);
  await expectEachStepOnce(path);
});
