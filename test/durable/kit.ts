import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { lastValueFrom, toArray } from "rxjs";
import { expect, onTestFinished } from "vitest";
import * as z from "zod";
import { GraphBuilder, GraphError, append, defineState } from "rxfabric";
import { durable, memoryStore } from "rxfabric/durable";
import { decode } from "../../src/durable/format/codec.js";

export const Log = defineState({ log: append(z.string()) });

export const logs = (_state, { node }) => ({ log: [node] });

export const asks = async (_state, { node, interrupt }) => ({
  log: [`${node}:${await interrupt(`${node}?`)}`],
});

/**
 * A builder with the edges of a text such as "a>b b>c", entered at its first node. A node logs its
 * name, unless `nodes` gives it a body or `[body, options]`. Each call is noted in `calls`.
 */
export function sketch(edges, nodes = {}, { state = Log, calls = [] } = {}) {
  const chains = edges.split(" ").map((chain) => chain.split(">"));
  const builder = new GraphBuilder(state).setEntryPoint(chains[0][0]);
  for (const name of new Set(chains.flat())) {
    const [body, options] = [nodes[name] ?? logs].flat();
    const noted = (...args) => (calls.push(name), body(...args));
    builder.addNode(name, typeof body === "function" ? noted : body, options);
  }
  for (const chain of chains) chain.slice(1).forEach((to, at) => builder.addEdge(chain[at], to));
  return builder;
}

export const graphOf = (...args) => sketch(...args).build();

/** A sketched graph on a new store. `elsewhere()` shares nothing with `runs` but that store. */
export function setUp(edges, nodes = {}, { state, store = memoryStore(), ...options } = {}) {
  const calls = [];
  const graph = graphOf(edges, nodes, { state, calls });
  const elsewhere = () => durable(graph, { store, pollInterval: 2, ...options });
  return { runs: elsewhere(), elsewhere, graph, store, calls };
}

/** The options of a resume that gives one answer to every open question. */
export const answering = ({ interrupts }, answer = "yes") => ({
  answers: Object.fromEntries(interrupts.map(({ id }) => [id, answer])),
});

/** A node that logs its name once it is released. */
export function held() {
  const signals = [];
  let arrive, release;
  const reached = new Promise((resolve) => (arrive = resolve));
  const released = new Promise((resolve) => (release = resolve));
  async function node(state, ctx) {
    signals.push(ctx.signal);
    arrive();
    await released;
    return logs(state, ctx);
  }
  return { node, reached, release, signals };
}

/** A node that throws on its first calls. */
export function failing(times = 1, body = logs) {
  return (...args) => {
    if (times-- > 0) throw new RangeError("out of order");
    return body(...args);
  };
}

export async function failureOf(promise) {
  const error = await promise.then(
    (outcome) => outcome,
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(GraphError);
  return error;
}

export const collect = (events$) => lastValueFrom(events$.pipe(toArray()));

export const brief = (events) =>
  events.map(({ type, path, node, status }) =>
    [type, node ? [...path, node].join("/") : status].join(" ").trim(),
  );

/** Everything in a store. */
export async function dump(store) {
  const whole = async (record) => ({
    record,
    entries: await store.read(record.runId, 0),
    thread: record.threadId && (await store.readThread(record.threadId, 0)),
  });
  return Promise.all((await store.list({})).map(whole));
}

/** Ends the lease on a run, as if its owner had been silent for that long. */
export async function expireLease(store, runId) {
  await store.renew([runId], { owner: (await store.get(runId)).owner, length: 0 });
}

export const entriesOf = (texts) => texts.map((text) => decode(text, () => text));

export const sizeOf = async (store, runId) => (await store.read(runId, 0)).join("").length;

export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), "rxfabric-durable-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}
