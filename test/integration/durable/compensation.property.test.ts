import { setImmediate as tick } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { durable, memoryStore, readRun } from "rxfabric/durable";
import { search } from "../../state/random-writes.js";
import { mortal } from "../../durable/replay/compensation-kit.js";
import { answering, collect, entriesOf, expireLease } from "../../durable/kit.js";
import { Bank, aRandomSaga, graphsOf } from "./random-sagas.js";

const FAULTS = ["crash", "cancel", "crash and cancel"];
const someLimits = fc.constantFrom({}, {}, { concurrency: 1 }, { concurrency: 2 }, { maxTurns: 5 });
const sagas = (numRuns) =>
  fc.sample(fc.record({ saga: aRandomSaga, limits: someLimits }), search(numRuns));

const hasEnded = ({ status }) => ["done", "failed", "cancelled"].includes(status);
const isFailedCompensation = ({ failedSteps = [] }) => failedSteps.some((step) => step.compensates);
const journalOf = async (store, runId) => entriesOf(await store.read(runId, 0));

/** One process, which works all the graphs. */
function processOf(saga, bank, store) {
  const own = mortal(store);
  const errors = [];
  const options = { store: own.store, pollInterval: 2, onError: (error) => errors.push(error) };
  const all = graphsOf(saga, bank, own.life).map((graph) => durable(graph, options));
  const names = graphsOf(saga, bank).map((graph) => graph.describe().name);
  return {
    ...own,
    errors,
    runs: all[0],
    runsOf: ({ graph }) => all[names.indexOf(graph)],
    work: () => all.forEach((runs) => runs.work()),
    close: () => Promise.allSettled(all.map((runs) => runs.close({ timeout: 0 }))),
  };
}

/** Answers every question and resumes every failed compensation, until all has ended or the process dies. */
async function attend(store, { life, runsOf }) {
  const deadline = Date.now() + 15_000;
  const seen = new Set();
  while (!life.isDead) {
    const records = await store.list({});
    let isOver = records.length > 0;
    for (const record of records) {
      const { runId, status, length, owesFollowUp } = record;
      const last = hasEnded(record) && (await journalOf(store, runId)).at(-1);
      const isLeftUndone = last && isFailedCompensation(last);
      if (!hasEnded(record) || isLeftUndone || owesFollowUp) isOver = false;
      if (seen.has(`${runId} ${length}`) || (status !== "paused" && !isLeftUndone)) continue;
      seen.add(`${runId} ${length}`);
      const runs = runsOf(record);
      const goOn = async () => {
        const info = await runs.get(runId);
        if (isLeftUndone) await runs.resume(runId);
        else if (info.interrupts.length > 0) await runs.resume(runId, answering(info));
      };
      goOn().catch(() => {});
    }
    if (isOver && (await store.list({})).every(hasEnded)) return;
    if (Date.now() > deadline) throw new Error(`waits for ever: ${JSON.stringify(records)}`);
    await tick();
  }
}

/** Runs a saga with a fault after this commit, and gives the number of commits of its first process. */
async function play({ saga, limits }, fault, after, met = new Set<string>()) {
  const store = memoryStore();
  const bank = new Bank();
  const first = processOf(saga, bank, store);
  let last = first;
  let cancelled;
  if (fault === "cancel")
    first.life.onCommit = (count) => {
      if (count === after) cancelled = first.runs.cancel("r");
    };
  else first.life.diesAfter = after;
  try {
    first.work();
    first.runs.submit({}, { runId: "r", ...limits }).catch(() => {});
    await attend(store, first);
    if (first.life.isDead) {
      void first.close();
      for (const { runId } of await store.list({ status: "running" }))
        await expireLease(store, runId);
      last = processOf(saga, bank, store);
      if (fault === "crash and cancel") cancelled = last.runs.cancel("r");
      if (cancelled) await Promise.race([cancelled, tick()]);
      last.work();
      await attend(store, last);
    }
    await cancelled;
    await expectAllInOrder(store, bank, last, fault === "cancel", met);
  } catch (error) {
    error.message = `${fault} after commit ${after} of ${JSON.stringify({ saga, limits })}: ${error.message}`;
    throw error;
  } finally {
    await last.close();
  }
  return first.life.commits;
}

async function expectAllInOrder(store, bank, { runsOf, errors }, isExact, met) {
  const kept = new Set<string>();
  for (const record of await store.list({})) {
    const entries = await journalOf(store, record.runId);
    const { state, error } = await runsOf(record).get(record.runId);
    const results = entries.flatMap((entry) => (entry.type === "call" && entry.state) || []);
    for (const { log } of record.status === "done" ? [state, ...results] : results)
      for (const charge of log) kept.add(charge);
    expect([undefined, "NODE_FAILED", "MAX_TURNS", "ABORTED"], error?.message).toContain(
      error?.code,
    );
    await runsOf(record).history(record.runId);
    await readRun(store, record.runId);
    expect((await collect(runsOf(record).events$(record.runId))).at(-1).status).toBe(record.status);

    const steps = entries.filter(({ type }) => type === "step");
    const undone = steps.flatMap(({ compensates }) => compensates ?? []);
    expect(new Set(undone).size, "compensations stored").toBe(undone.length);
    const own = steps.filter(({ path, step }) => !path && undone.includes(step));
    const ids = own.map(({ step }) => step);
    expect(undone.filter((id) => ids.includes(id))).toEqual(ids.reverse());

    for (const entry of entries) {
      if (entry.type === "halt") met.add(entry.call ? "call" : entry.step ? "subgraph" : "run");
      if (entry.type === "drop") met.add(entry.owed ? "unfinished step" : "dropped step");
      if (entry.type === "end" && isFailedCompensation(entry)) met.add("resume");
    }
    if (record.parent && record.status === "cancelled" && undone.length > 0) met.add("child");
    if (record.detached) expect(record.status).not.toBe("cancelled");
  }
  bank.expectBalance(kept);
  if (isExact) expect(bank.refunds.length).toBe(new Set(bank.refunds.map(({ id }) => id)).size);
  expect(errors.filter(({ code }) => code !== "NODE_FAILED" && code !== "MAX_TURNS")).toEqual([]);
}

test("after a crash or a cancel at any commit, all that a run gives up is undone once, in order", async () => {
  for (const saga of sagas(3)) {
    const commits = await play(saga, "crash", Infinity);
    for (let after = 1; after <= commits; after++) {
      for (const fault of FAULTS) await play(saga, fault, after);
    }
  }
}, 600_000);

test("so it is in many more graphs, at a few commits of each", async () => {
  const met = new Set<string>();
  for (const [seed, saga] of sagas(30).entries()) {
    const commits = await play(saga, "crash", Infinity, met);
    const cuts = fc.sample(fc.noBias(fc.integer({ min: 1, max: commits })), { seed, numRuns: 6 });
    for (const [at, after] of cuts.entries()) await play(saga, FAULTS[at % 3], after, met);
  }
  const all = ["run", "subgraph", "call", "child", "unfinished step", "dropped step", "resume"];
  expect([...met].sort()).toEqual(all.sort());
}, 600_000);

test("so is all that a plain run gives up, after an abort at any event", async () => {
  const isSimple = (saga) => !/second try|detach/.test(JSON.stringify(saga));
  let refunds = 0;
  for (const { saga, limits } of sagas(100).filter(isSimple)) {
    for (let after = 1, events = Infinity; after <= events; after++) {
      const bank = new Bank();
      const controller = new AbortController();
      const called = new Set();
      events = 0;
      const onEvent = ({ runId, stepId, call }) => {
        if (call) called.add(`${runId} ${stepId}`);
        if (++events === after) controller.abort();
      };
      const options = {
        ...limits,
        signal: controller.signal,
        onEvent,
        onInterrupt: () => tick("yes"),
      };
      const { log } = await graphsOf(saga, bank)[0]
        .run({}, options)
        .catch(() => ({ log: [] }));
      try {
        // A called graph that has returned is not undone, though its caller may never have heard of that.
        bank.expectBalance(new Set(log), (charge) => called.has(charge));
      } catch (error) {
        error.message = `abort at event ${after} of ${JSON.stringify({ saga, limits })}: ${error.message}`;
        throw error;
      }
      refunds += bank.refunds.length;
    }
  }
  expect(refunds).toBeGreaterThan(200);
}, 600_000);
