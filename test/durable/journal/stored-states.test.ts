import { describe, expect, it } from "vitest";
import * as z from "zod";
import { append, defineState, reducer, replace, sum } from "rxfabric";
import { durable, memoryStore } from "rxfabric/durable";
import { answering, asks, collect, dump, failureOf, graphOf, setUp } from "../kit.js";

const log = append(z.string());
const threadId = "t";

const deploy = (store, value, edges = "a", nodes = {}) =>
  durable(graphOf(edges, nodes, { state: defineState({ log, value }) }), { store });

const pushing = (schema, update) =>
  reducer(schema, (list, item) => void list.push(item), { update });

describe.each([
  ["a list past its max", pushing(z.array(z.number()).max(2), z.number()), 1, [1, 1, 1], []],
  ["NaN in a number", reducer(z.number(), (n, by) => n / by), 0, NaN, 1],
  ["a sum past the largest number", sum(), Number.MAX_VALUE, Infinity, 0],
  ["a fraction in an integer", reducer(z.int().default(1), (n, by) => n / by), 2, 1 / 8, 1],
])("a reducer that leaves %s", (_, field, update, odd, repaired) => {
  const writes = ({ log }) => (log.length === 0 ? { value: update } : {});
  const nodes = { a: writes, b: writes, c: writes, ask: asks };

  it("does not lock its thread, and a replace repairs it", async () => {
    const store = memoryStore();
    const process = () => deploy(store, field, "a>b>c>ask", nodes);
    async function turn(input) {
      const paused = await process().start(input, { threadId });
      const { state, runId } = await process().resume(paused.runId, answering(paused));
      expect((await process().get(runId)).state).toEqual(state);
      expect((await process().history(runId)).at(-1).state).toEqual(state);
      return state.value;
    }
    expect([await turn({}), await turn({})]).toEqual([odd, odd]);
    expect([await turn({ value: replace(repaired) }), await turn({})]).toEqual([
      repaired,
      repaired,
    ]);
  });
});

describe.each([
  ["a field", (status) => status, "draft", "open", "value"],
  ["a key", (status) => z.object({ status }), { status: "draft" }, { status: "open" }, "value"],
  ["a list", append, ["draft"], replace(["open"]), "replace(value)"],
])("a value that a deploy has retired from %s", (_, fieldOf, old, repair, advice) => {
  async function retired() {
    const store = memoryStore();
    await deploy(store, fieldOf(z.enum(["draft", "open"]))).start({ value: old }, { threadId });
    return { store, runs: deploy(store, fieldOf(z.enum(["open"])), "a", { a: asks }) };
  }

  it("is refused with the field's name and the repair, and nothing is stored", async () => {
    const { store, runs } = await retired();
    const before = await dump(store);
    const { code, message } = await failureOf(runs.start({}, { threadId }));
    expect(code).toBe("GRAPH_MISMATCH");
    expect(message).toContain('field "value"');
    expect(message).toContain(`{ value: ${advice} }`);
    expect(await dump(store)).toEqual(before);
  });

  it.each([
    ["start", (runs) => runs.start({ value: repair }, { threadId })],
    ["send", (runs) => runs.thread(threadId).send({ value: repair }).then(runs.outcome)],
    [
      "update",
      async (runs) => (
        await runs.thread(threadId).update({ value: repair }),
        runs.start({}, { threadId })
      ),
    ],
  ])("is repaired by %s", async (_, call) => {
    const { runs } = await retired();
    const paused = await call(runs);
    const { state } = await runs.resume(paused.runId, answering(paused));
    expect(JSON.stringify(state.value)).toMatch(/^[^d]*open[^d]*$/);
    expect((await runs.history(paused.runId)).at(-1).state).toEqual(state);
    await runs.close();
  });
});

describe.each([
  ["alone", z.string(), "n", "n"],
  ["beside a transform", z.string().transform((text) => text.length), "four", 4],
  ["beside a rewrite", z.string().overwrite((text) => `${text}!`), "n", "n!"],
  ["beside a codec", z.stringbool(), "yes", true],
])("a new default %s is filled in", (_, name, given, parsed) => {
  const gained = { tier: z.number().default(1), note: z.string().optional().default("none") };
  const filled = { name: parsed, tier: 1, note: "none" };
  const tagged = (user) =>
    z.discriminatedUnion("is", [
      z.object({ is: z.literal("bot") }),
      z.object({ is: z.literal("user"), user }),
    ]);

  it.each([
    ["a field", (user) => user.optional(), (user) => user],
    ["the items of a list", append, (user) => [user, user]],
    [
      "a record",
      (user) => z.record(z.string(), z.lazy(() => user).nullable()),
      (a) => ({ a, b: null }),
    ],
    ["a tuple", (user) => z.tuple([z.number(), z.union([z.string(), user])]), (user) => [1, user]],
    ["a tagged union", tagged, (user) => ({ is: "user", user })],
    ["a reducer's value", (user) => reducer(user.nullable(), (_, next) => next), (user) => user],
    ["a default that was drawn", (user) => user.prefault({ name: given }), (user) => user, false],
  ])("in %s", async (_, fieldOf, valueOf, isGiven = true) => {
    const store = memoryStore();
    const version = (more) => deploy(store, fieldOf(z.object({ name, ...more })), "a", { a: asks });
    const input = isGiven ? { value: valueOf({ name: given }) } : {};
    const paused = await version({}).start(input, { runId: "paused" });
    await version({}).start(input, { runId: "done", threadId });
    await version({}).resume("done", answering(await version({}).get("done")));

    const runs = version(gained);
    const value = fieldOf(z.object({ name, ...gained }));
    const plain = graphOf("a", {}, { state: defineState({ log, value }) });
    const holders = {
      paused: await runs.get("paused"),
      resumed: await runs.resume("paused", answering(paused)),
      finished: await runs.get("done"),
      plainRunFromIt: { state: await plain.run({}, { from: paused.state }) },
      outcome: await runs.resume("done"),
      history: (await runs.history("done")).at(-1),
      events: (await collect(runs.events$("done"))).at(-1),
      thread: { state: await runs.thread(threadId).state() },
      nextTurn: await runs.start({}, { threadId }),
    };
    for (const [where, { state }] of Object.entries(holders)) {
      expect(state.value, where).toEqual(valueOf(filled));
      expect(Object.isFrozen(state.value), where).toBe(true);
    }
  });
});

const Options = z.object({ tone: z.string().default("plain") });

it.each([
  ["a field", Options.default({}), undefined],
  ["a field, with optional keys", Options.partial().default({}), undefined],
  ["a key, with optional keys", z.object({ options: Options.partial().default({}) }), {}],
  ["a key", z.object({ options: Options.default({}) }), {}],
])("the default of %s stays as a plain run has it", async (_, value, given) => {
  const state = defineState({ log, value });
  const input = given ? { value: given } : {};
  const plain = await graphOf("a", { a: asks }, { state }).run(input, { onInterrupt: () => "yes" });
  const runs = deploy(memoryStore(), value, "a", { a: asks });
  const paused = await runs.start(input, { runId: "r" });
  expect((await runs.resume("r", answering(paused))).state).toEqual(plain);
  expect((await runs.get("r")).state).toEqual(plain);
});

it("bytes in a thread's state are each reader's own, also after turns that stored only JSON", async () => {
  const state = defineState({ log: append(z.string()), file: z.any().optional() });
  const { runs } = setUp("a", {}, { state });
  for (const input of [{}, { file: { bytes: new Uint8Array([1]) } }, {}, {}]) {
    await runs.start(input, { threadId: "t" });
  }
  (await runs.thread("t").state()).file.bytes[0] = 2;
  (await runs.start({}, { threadId: "t" })).state.file.bytes[0] = 3;
  expect((await runs.thread("t").state()).file.bytes[0]).toBe(1);
});
