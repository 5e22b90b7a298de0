import fc from "fast-check";
import { describe, expect, it } from "vitest";
import * as z from "zod";
import { GraphBuilder, START, defineState, reducer, replace } from "rxfabric";
import { durable, memoryStore } from "rxfabric/durable";
import { chain } from "../../state/helpers.js";
import { answering, collect, failureOf, held, sizeOf } from "../kit.js";

const Row = z.object({ id: z.number(), done: z.boolean() });
const tableOf = (length) => Array.from({ length }, (_, id) => ({ id, done: false }));
const tick = (rows, id) => rows.with(id, { id, done: true });
const ticks = (id) => (state) => ({ field: tick(state.field, id) });

const writtenIn = (events) =>
  events.filter(({ type, node }) => type === "delta" && node !== START).map(({ delta }) => delta);

/** The sizes of the entries of the steps at "n0", "n1" and so on. */
const stepSizes = async (store, runId) =>
  (await store.read(runId, 0))
    .filter((text) => /"step"/.test(text) && /"n\d+"/.test(text) && text.includes('"deltas"'))
    .map(({ length }) => length);

describe("a step that edits a large value stores only the edit", () => {
  const rows = tableOf(500);
  // prettier-ignore
  it.each([
    ["a list", z.array(Row), rows, tick],
    ["a record", z.record(z.string(), Row), { ...rows }, (all, id) => ({ ...all, [id]: { id, done: true } })],
    ["an object", z.object({ rows: z.array(Row) }), { rows }, (doc, id) => ({ rows: tick(doc.rows, id) })],
    ["a replace", reducer(z.array(Row), () => {}), replace(rows), (list, id) => replace(tick(list, id))],
    ["a text", z.string(), "word ".repeat(2000), (text, id) => text + id],
    ["an equal copy", z.array(Row), rows, (list) => structuredClone(list)],
  ])("of %s", async (_, field, first, change) => {
    const nodes = [1, 2, 3].map((id) => (state) => ({ field: change(state.field, id) }));
    const [graph, store] = [chain({ field }, ...nodes).build(), memoryStore()];
    await durable(graph, { store }).start({ field: first }, { runId: "r" });

    const sizes = await stepSizes(store, "r");
    expect(sizes).toHaveLength(3);
    expect(Math.max(...sizes)).toBeLessThan(400);
    const history = await durable(graph, { store }).history("r");
    expect(history.at(-1).state).toEqual(await graph.run({ field: first }));
  });

  it("after a restart too, and in a fork", async () => {
    const asks = async (_state, { interrupt }) => void (await interrupt("Go on?"));
    const graph = chain({ field: z.array(Row) }, ticks(1), asks, ticks(2), ticks(3)).build();
    const store = memoryStore();
    const paused = await durable(graph, { store }).start({ field: rows }, { runId: "r" });
    const runs = durable(graph, { store });
    const { state } = await runs.resume("r", answering(paused));
    expect(Math.max(...(await stepSizes(store, "r")))).toBeLessThan(400);

    const { stepId } = (await runs.history("r")).find(({ node }) => node === "n2");
    const fork = await runs.fork("r", { afterStep: stepId });
    expect(fork.state).toEqual(state);
    expect(await sizeOf(store, fork.runId)).toBeLessThan(1.1 * (await sizeOf(store, "r")));
  });
});

it("a follower that reads the journal piece by piece gets each whole value", async () => {
  const { node, reached, release } = held();
  const waits = async (...given) => void (await node(...given));
  const graph = chain({ field: z.array(Row) }, ticks(1), waits, ticks(2)).build();
  const [store, rows] = [memoryStore(), tableOf(100)];
  const outcome = durable(graph, { store }).start({ field: rows }, { runId: "r" });
  await reached;
  const seen = [];
  const events$ = durable(graph, { store: { ...store }, pollInterval: 1 }).events$("r");
  await new Promise((complete, error) => {
    const next = (event) => (seen.push(event), event.node === "n0" && release());
    events$.subscribe({ next, complete, error });
  });
  await outcome;
  expect(writtenIn(seen)).toEqual([{ field: tick(rows, 1) }, { field: tick(tick(rows, 1), 2) }]);
});

it("a date that takes the place of another in a long list is stored", async () => {
  const moves = ({ field }) => ({ field: field.with(0, new Date(5)) });
  const runs = durable(chain({ field: z.array(z.date()) }, moves).build(), {
    store: memoryStore(),
  });
  await runs.start({ field: tableOf(200).map(() => new Date(0)) }, { runId: "r" });
  const [{ field }] = writtenIn(await collect(runs.events$("r")));
  expect(field[0]).toEqual(new Date(5));
});

it.each([
  ["a function", (doc) => ({ ...doc, more: () => {} }), "field.more: it is a function"],
  ["a symbol key", (doc) => ({ ...doc, [Symbol()]: 1 }), "field: the object has a symbol key"],
])("an edit that adds %s is refused with its path", async (_, change, message) => {
  const graph = chain({ field: z.any() }, ({ field }) => ({ field: change(field) })).build();
  const runs = durable(graph, { store: memoryStore() });
  const error = await failureOf(runs.start({ field: { rows: tableOf(100) } }));
  expect([error.code, error.node]).toEqual(["UNSTORABLE_VALUE", "n0"]);
  expect(error.message).toContain(message);
});

it("an edit at the bottom of a deep value is stored", async () => {
  const deep = (leaf) => tableOf(300).reduce((inner) => ({ inner }), { leaf, rows: tableOf(2000) });
  const graph = chain({ field: z.any() }, { field: deep(2) }).build();
  const runs = durable(graph, { store: memoryStore() });
  await runs.start({ field: deep(1) }, { runId: "r" });
  expect(writtenIn(await collect(runs.events$("r")))).toEqual([{ field: deep(2) }]);
});

it("branches that edit one value side by side, across restarts, read back as they were written", async () => {
  const edit = fc.tuple(
    fc.nat(59),
    fc.nat(3),
    fc.array(fc.jsonValue({ maxDepth: 1 }), { maxLength: 2 }),
  );
  const step = fc.record({
    edits: fc.array(edit, { minLength: 1, maxLength: 3 }),
    asks: fc.boolean(),
  });
  const branches = fc.array(fc.array(step, { minLength: 1, maxLength: 3 }), {
    minLength: 1,
    maxLength: 3,
  });

  const property = fc.asyncProperty(branches, async (branches) => {
    const written = {};
    const builder = new GraphBuilder(defineState({ field: z.array(z.any()) }));
    branches.forEach((steps, branch) =>
      steps.forEach(({ edits, asks }, at) => {
        const name = `${branch}.${at}`;
        builder.addNode(name, async function* ({ field }, { interrupt }) {
          if (asks) await interrupt("Go on?");
          for (const [from, count, items] of edits) {
            field = field.toSpliced(from, count, ...items);
            (written[name] ??= []).push({ field });
            yield { field };
          }
        });
        builder.addEdge(at === 0 ? START : `${branch}.${at - 1}`, name);
      }),
    );
    const [graph, store] = [builder.build(), memoryStore()];
    let outcome = await durable(graph, { store }).start({ field: tableOf(60) }, { runId: "r" });
    while (outcome.status === "paused") {
      outcome = await durable(graph, { store }).resume("r", answering(outcome));
    }
    const events = await collect(durable(graph, { store }).events$("r"));
    for (const [name, deltas] of Object.entries(written)) {
      expect(writtenIn(events.filter(({ node }) => node === name))).toEqual(deltas);
    }
    expect((await store.read("r", 0)).join().split('"patch"').length).toBeGreaterThan(2);
  });
  await fc.assert(property, { seed: 18, numRuns: 60 });
}, 60_000);
