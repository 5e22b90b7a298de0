import fc from "fast-check";
import { expect, test } from "vitest";
import * as z from "zod";
import { END, GraphBuilder, append, defineState, sum } from "rxfabric";
import { durable, memoryStore } from "rxfabric/durable";
import { search } from "../../state/random-writes.js";
import { collect } from "../kit.js";

const SEARCH = search(60);

const State = defineState({
  log: append(z.string()),
  total: sum(),
  items: z.array(z.object({ tags: z.array(z.string()) })),
  seen: z.instanceof(Set).default(() => new Set()),
  bag: z.object({ counts: z.instanceof(Map) }).default(() => ({ counts: new Map() })),
});

const aNode = fc.record({
  does: fc.constantFrom("logs", "asks", "asks twice", "pays", "asks, then pays"),
  fails: fc.constantFrom("never", "never", "once, and retries", "into a handler that asks"),
  isNested: fc.boolean(),
});

const aCase = fc.record({
  /** The nodes of a stage run side by side, and meet before the next. */
  stages: fc.array(fc.array(aNode, { minLength: 1, maxLength: 3 }), { minLength: 1, maxLength: 3 }),
  laps: fc.integer({ min: 1, max: 2 }),
  turns: fc.array(fc.array(fc.constantFrom("x", "y"), { maxLength: 2 }), {
    minLength: 1,
    maxLength: 3,
  }),
  /** For each call of the durable side in turn. */
  habits: fc.array(
    fc.record({
      restarts: fc.boolean(),
      answersAll: fc.boolean(),
      /** In microtasks, how long after a resume it is sent again. */
      doubledAfter: fc.constantFrom(undefined, 0, 5, 30, 100, 400),
    }),
    { minLength: 1, maxLength: 7 },
  ),
});

const answerTo = ({ value }) => ({ to: value, words: ["yes"] });

/** `acts` gets what must happen as often in a durable run as in a plain one. */
function nodeOf({ does, fails }, name, isAlone, acts) {
  const ask = async ({ interrupt }, what) => {
    const { to, words } = await interrupt(`${name} ${what}`);
    return `${to}: ${words.splice(0).join()}`;
  };
  const pay = async ({ once }) => {
    const receipt = await once("pay", () => (acts.push(`${name} pays`), ["receipt"]));
    return receipt.splice(0).join();
  };

  async function body({ seen, bag, log, items }, ctx) {
    const said = [name, ...items.flatMap(({ tags }) => tags)];
    if (does.startsWith("asks")) said.push(await ask(ctx, "first"));
    if (does === "asks twice") said.push(await ask(ctx, "second"));
    if (does.endsWith("pays")) said.push(await pay(ctx));
    acts.push(`${name} acts in attempt ${ctx.attempt}`);
    if (fails === "into a handler that asks") throw new Error(`${name} failed`);
    if (fails === "once, and retries" && ctx.attempt === 1) throw new Error("not yet");
    const delta = { log: [said.join(" ")], total: 1 };
    // Branches that change one instance side by side see each other by timing.
    if (!isAlone) return delta;
    return {
      ...delta,
      seen: new Set(seen).add(log.length),
      bag: { counts: new Map(bag.counts).set(name, seen.size) },
    };
  }

  const onError = async ({ message }, _state, ctx) => ({
    log: [`${message} ${await pay(ctx)} ${await ask(ctx, "skip")}`],
  });
  if (fails === "never") return [body, {}];
  return [body, fails === "once, and retries" ? { retry: { count: 1 } } : { onError }];
}

function graphFor({ stages, laps }, acts) {
  const builder = new GraphBuilder(State).addNode("meet 0", () => ({})).setEntryPoint("meet 0");
  stages.forEach((nodes, stage) => {
    builder.addNode(`meet ${stage + 1}`, () => ({}), { actionMode: "all" });
    nodes.forEach((node, at) => {
      const name = `n${stage}.${at}`;
      const [body, { onError, ...options }] = nodeOf(node, name, nodes.length === 1, acts);
      const inner = () =>
        new GraphBuilder(State).addNode(name, body, options).setEntryPoint(name).build();
      if (node.isNested) builder.addNode(name, inner(), { onError });
      else builder.addNode(name, body, { ...options, onError });
      builder.addEdge(`meet ${stage}`, name).addEdge(name, `meet ${stage + 1}`);
    });
  });
  const again = ({ log }) => (log.filter((line) => line === "lap").length % laps ? "meet 0" : END);
  return builder
    .addNode("lap", () => ({ log: ["lap"] }))
    .addEdge(`meet ${stages.length}`, "lap")
    .addConditionEdge("lap", again, { possibleTargets: ["meet 0", END] })
    .build({ maxTurns: 200 });
}

/** Calls with an input, and spoils that in the same tick. */
function withInput(tags, call) {
  const input = { log: [...tags], items: [{ tags: [...tags] }] };
  const result = call(input);
  input.log.push("spoiled");
  input.items[0].tags.length = 0;
  return result;
}

async function plainly(blueprint, acts) {
  const graph = graphFor(blueprint, acts);
  const states = [];
  for (const tags of blueprint.turns) {
    const options = { from: structuredClone(states.at(-1)), onInterrupt: answerTo };
    states.push(await withInput(tags, (input) => graph.run(input, options)));
  }
  return states;
}

async function durably(blueprint, acts, met) {
  const store = memoryStore();
  const restart = () => durable(graphFor(blueprint, acts), { store });
  let runs = restart();
  let calls = 0;
  const nextHabit = () => {
    const habit = blueprint.habits[calls++ % blueprint.habits.length];
    if (habit.restarts) runs = restart();
    return habit;
  };

  async function resume({ runId, interrupts }) {
    const { answersAll, doubledAfter, restarts } = nextHabit();
    const chosen = answersAll ? interrupts : interrupts.slice(-1);
    const send = () =>
      runs.resume(runId, {
        answers: Object.fromEntries(chosen.map((one) => [one.id, answerTo(one)])),
      });
    const first = send();
    if (restarts && chosen.some(({ value }) => value.endsWith("skip")))
      met.add("a restart in a handler");
    if (doubledAfter === undefined) return first;
    for (let left = doubledAfter; left > 0; left--) await null;
    const [one, other] = await Promise.all([first, send()]);
    met.add(one === other ? "a call that joins" : "a call that comes late");
    expect(other).toEqual(one);
    return one;
  }

  const states = [];
  for (const [turn, tags] of blueprint.turns.entries()) {
    nextHabit();
    const options = { runId: `turn ${turn}`, threadId: "t" };
    let outcome = await withInput(tags, (input) => runs.start(input, options));
    while (outcome.status === "paused") outcome = await resume(outcome);
    states.push(outcome.state);
  }
  return { states, readers: [runs, restart()] };
}

test(
  "random threads give the same states and effects, plain and durable",
  async () => {
    const met = new Set();
    const property = fc.asyncProperty(aCase, async (blueprint) => {
      const acts = { plain: [], durable: [] };
      const expected = await plainly(blueprint, acts.plain);
      const { states, readers } = await durably(blueprint, acts.durable, met);
      expect(states).toEqual(expected);
      expect(acts.durable.sort()).toEqual(acts.plain.sort());
      if (expected.length > 1 && expected[0].seen.size > 0) met.add("a Set over several turns");

      for (const runs of readers) {
        for (const [turn, state] of expected.entries()) {
          const runId = `turn ${turn}`;
          expect((await runs.get(runId)).state).toEqual(state);
          expect((await runs.history(runId)).at(-1).state).toEqual(state);
          expect((await collect(runs.events$(runId))).at(-1).state).toEqual(state);
        }
        expect(await runs.thread("t").state()).toEqual(expected.at(-1));
      }
    });
    await fc.assert(property, SEARCH);
    expect([...met].sort()).toEqual([
      "a Set over several turns",
      "a call that comes late",
      "a call that joins",
      "a restart in a handler",
    ]);
  },
  SEARCH.numRuns * 2000,
);
