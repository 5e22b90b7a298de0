import { onTestFinished, vi, expect } from "vitest";
import { durable } from "rxfabric/durable";
import { logs, sketch } from "../kit.js";

export const SOON = { timeout: 30_000, interval: 5 };

export const throws = () => {
  throw new RangeError("out of stock");
};

/** A node and its options, for `sketch`: what it does, and what undoes that, is noted in `world`. */
export const undoable = (world, body = logs, { compensate, ...options } = {} as never) => [
  (state, ctx) => (world.push(ctx.node), body(state, ctx)),
  {
    ...options,
    async compensate(state, ctx) {
      const delta = await compensate?.(state, ctx);
      world.push(`undo ${ctx.node}`);
      return delta;
    },
  },
];

/** A named graph on a store. Each `open()` is a process of its own. */
export function shop(store, edges, nodes) {
  const errors = [];
  const graph = sketch(edges, nodes).build({ name: "order" });
  const open = (options = {}, own = graph) => {
    const onError = (error) => errors.push(error);
    const runs = durable(own, { store, pollInterval: 10, onError, ...options });
    onTestFinished(() => runs.close({ timeout: 0 }));
    return runs;
  };
  const until = (runId, status) =>
    vi.waitFor(async () => expect((await store.get(runId))?.status).toBe(status), SOON);
  return { graph, runs: open(), open, until, errors };
}

/** A store through which a process can be killed: from then on, none of its calls arrives. */
export function mortal(store) {
  const life = { isDead: false, commits: 0, diesAfter: Infinity, onCommit: (_count) => {} };
  const die = () => (life.isDead = true);
  const checkAlive = () => {
    if (life.isDead) throw new Error("This process has died.");
  };
  const guard =
    (name) =>
    async (...args) => {
      checkAlive();
      const result = await store[name](...args);
      if (["create", "append"].includes(name) && !life.isDead) {
        life.onCommit(++life.commits);
        if (life.commits === life.diesAfter) die();
      }
      checkAlive();
      return result;
    };
  const names = Object.keys(store).filter((name) => !["listen", "publish"].includes(name));
  const guarded = Object.fromEntries(names.map((name) => [name, guard(name)]));
  return { store: { ...store, ...guarded }, life, die };
}
