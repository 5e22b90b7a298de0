import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import * as z from "zod";
import { END, GraphBuilder, append, defineState, sum } from "rxfabric";
import { agent } from "rxfabric/agent";
import { durable, memoryStore, readRun } from "rxfabric/durable";
import { replay } from "rxfabric/testing";
import { byHistory, simple } from "../../agent/kit.js";
import { search } from "../../state/random-writes.js";
import { until } from "../desk-kit.js";
import { entriesOf, expireLease } from "../kit.js";

const Loop = defineState({ log: append(z.string()), inputs: sum() });

/** Goes round with a side branch, a subgraph that fails now and then, and a question. */
function loop() {
  const slowly = (text, ms) => async () => (await sleep(ms), { log: [text] });
  const roundOf = ({ log }) => log.filter((text) => text === "plan").length;
  const inner = new GraphBuilder(Loop)
    .addNode("look", slowly("look", 1))
    .addNode("think", slowly("think", 1), { steerable: true, use: [(_, next) => next()] })
    .addNode("check", () => {
      if (checks++ % 4 === 1) throw new Error("Try again");
    })
    .setEntryPoint("look")
    .addEdge("look", "think")
    .addEdge("think", "check")
    .build();
  let checks = 0;
  return new GraphBuilder(Loop)
    .addNode("plan", slowly("plan", 1), { steerable: true })
    .addNode("inner", inner, { retry: { count: 5 } })
    .addNode("side", slowly("side", 4))
    .addNode("aside", slowly("aside", 0), { steerable: true })
    .addNode(
      "gather",
      async (state, ctx) => {
        if (roundOf(state) % 3 === 1) await ctx.interrupt("Go on?");
      },
      { actionMode: "all", steerable: true },
    )
    .setEntryPoint("plan")
    .addEdge("plan", "inner")
    .addEdge("plan", "side")
    .addEdge("side", "aside")
    .addEdge("inner", "gather")
    .addEdge("aside", "gather")
    .addConditionEdge("gather", (state) => (roundOf(state) % 3 ? "plan" : END), {
      possibleTargets: ["plan", END],
    })
    .build({ name: "loop" });
}

function helper(prompts) {
  const replies = [["slow", "quick"], ["gated"], ["slow"], "Done"];
  const model = byHistory((_, count, prompt) => (prompts.push(prompt), replies[count % 4]));
  const tools = {
    slow: simple(() => sleep(4, "slow")),
    quick: simple(() => "quick"),
    gated: simple(() => "gated", { needsApproval: true }),
  };
  return agent({ name: "helper", model, tools });
}

/** A process that can be killed at one of its next writes: just before it, or just after. */
function processOn(store, graph, errors) {
  let die;
  const process = { isDead: false, died: new Promise((resolve) => (die = resolve)) };
  const FOR_EVER = new Promise(() => {});
  const kill = () => ((process.isDead = true), die(), FOR_EVER);
  const mortal =
    (name) =>
    async (...args) => {
      if (process.isDead) return FOR_EVER;
      const { fate } = process;
      const isWrite = ["create", "append", "post"].includes(name);
      const isLast = fate && isWrite && (fate.atTake ? args[1].takes : fate.writes-- === 0);
      if (isLast && !fate.isAfter) return kill();
      const result = await store[name](...args);
      return isLast || process.isDead ? kill() : result;
    };
  const own = Object.fromEntries(Object.keys(store).map((name) => [name, mortal(name)]));
  const onError = (error) => process.isDead || errors.push(error);
  process.runs = durable(graph, {
    store: { ...own, listen: store.listen },
    pollInterval: 2,
    onError,
  });
  process.runs.work();
  return process;
}

const anAct = fc.oneof(
  { weight: 6, arbitrary: fc.constant({ type: "steer" }) },
  { weight: 3, arbitrary: fc.constant({ type: "answer" }) },
  { weight: 1, arbitrary: fc.constant({ type: "cancel" }) },
  {
    weight: 2,
    arbitrary: fc.record({
      type: fc.constant("kill"),
      writes: fc.nat(6),
      atTake: fc.boolean(),
      isAfter: fc.boolean(),
    }),
  },
);
const aScript = fc.array(fc.tuple(anAct, fc.nat(8)), { minLength: 10, maxLength: 18 });

/** Whatever the machine's speed, these meet each kind of death. */
const EXAMPLES = [{ atTake: true }, { atTake: true, isAfter: true }, { writes: 0 }].map((fate) => [
  [{ type: "pause" }, { type: "kill", ...fate }, { type: "steer" }].map((act) => [act, 0]),
]);

/** Plays the acts on a thread until all its turns have ended. A send that dies with its process is made again. */
async function play(graph, script, inputOf, met) {
  const store = memoryStore();
  const errors = [];
  const sent = [];
  let process;
  function start() {
    process = processOn(store, graph, errors);
    const { runs } = process;
    process.replaced = process.died.then(async () => {
      met.add(
        `killed${process.fate.atTake ? ` ${process.fate.isAfter ? "after" : "before"} a take` : ""}`,
      );
      void runs.close({ timeout: 0 });
      for (const { runId } of await store.list({ status: "running" }))
        await expireLease(store, runId);
      start();
    });
  }
  const isDone = (work) =>
    Promise.race([work(process.runs).then(() => true), process.replaced.then(() => false)]);
  async function answer(runs) {
    const { heldBy } = (await store.getThread("t")) ?? {};
    for (const { id } of (heldBy && (await runs.get(heldBy)).interrupts) || []) {
      await runs.answer(heldBy, { [id]: { approved: true } }).catch((error) => {
        expect(["UNKNOWN_INTERRUPT", "RUN_ENDED"]).toContain(error.code);
      });
    }
  }

  start();
  for (const [act, ms] of [[{ type: "steer" }, 0], ...script]) {
    if (act.type === "kill") process.fate ??= { ...act };
    else if (act.type === "pause")
      await until(async () => expect(await store.list({ status: "paused" })).toHaveLength(1));
    else if (act.type === "answer") await isDone(answer);
    else if (act.type === "cancel") await isDone((runs) => runs.thread("t").cancel());
    else {
      const runId = `#${sent.length}`;
      const send = (runs) => runs.thread("t").send(inputOf(runId), { ifBusy: "steer", runId });
      while (!(await isDone(send)));
      sent.push(runId);
    }
    await sleep(ms);
  }
  await until(async () => {
    await isDone(answer);
    expect((await store.getThread("t")).heldBy).toBeNull();
  });
  process.isDead = true;
  void process.runs.close({ timeout: 0 });
  expect(errors.filter(({ code }) => code !== "ABORTED")).toEqual([]);
  return { store, sent };
}

/** Each run's journal, and its recording, lead to the state that it had. */
async function expectSameReplays(graph, store, met) {
  const runs = durable(graph, { store });
  for (const { runId, status, joined } of await store.list({ threadId: "t" })) {
    if (joined) {
      met.add(`joined a run that is ${(await store.get(joined)).status}`);
      continue;
    }
    expect(["done", "cancelled"]).toContain(status);
    if (status !== "done") continue;
    const { state } = await runs.outcome(runId);
    const last = entriesOf(await store.read(runId, 0)).findLast(({ type }) => type === "step");
    expect((await runs.fork(runId, { afterStep: last.step })).state).toEqual(state);
    expect((await replay(graph, await readRun(store, runId))).state).toEqual(state);
  }
  const state = await runs.thread("t").state();
  await runs.close();
  return state;
}

async function steerAtRandom(graphOf, inputOf, check) {
  const met = new Set();
  const property = fc.asyncProperty(aScript, async (script) => {
    const graph = graphOf();
    const { store, sent } = await play(graph, script, inputOf, met);
    check(await expectSameReplays(graph, store, met), sent);
  });
  await fc.assert(property, { ...search(20), examples: EXAMPLES, endOnFailure: true });
  expect([...met]).toEqual(
    expect.arrayContaining([
      "killed",
      "killed before a take",
      "killed after a take",
      "joined a run that is done",
    ]),
  );
}

test("a looping graph gets each input once and in order, through cancels and kills", async () => {
  const inputOf = (text) => ({ log: [text], inputs: 1 });
  await steerAtRandom(loop, inputOf, ({ log, inputs }, sent) => {
    expect(log.filter((text) => text.startsWith("#"))).toEqual(sent);
    expect(inputs).toBe(sent.length);
  });
}, 120_000);

test("an agent gets each message once and in order, and never between a call and its result", async () => {
  const prompts = [];
  const inputOf = (content) => ({ messages: { role: "user", content } });
  await steerAtRandom(
    () => helper(prompts),
    inputOf,
    ({ messages }, sent) => {
      expect(messages.filter(({ role }) => role === "user").map(({ content }) => content)).toEqual(
        sent,
      );
      for (const prompt of prompts.splice(0)) {
        for (const [at, { role, content }] of prompt.entries()) {
          if (role === "assistant" && content.some(({ type }) => type === "tool-call"))
            expect(prompt[at + 1].role).toBe("tool");
        }
      }
    },
  );
}, 120_000);
