import { defer, retry } from "rxjs";
import { describe, expect, it } from "vitest";
import { readRun } from "rxfabric/durable";
import { replay } from "rxfabric/testing";
import { answering, failureOf, graphOf, held, setUp } from "../kit.js";

/** Effects that fail as often as `failures` says, and note each call. */
function bank(failures: Record<string, number>) {
  const calls: string[] = [];
  const effect = (name: string) => async () => {
    calls.push(name);
    const count = calls.filter((call) => call === name).length;
    if (count > (failures[name] ?? 0)) return name;
    throw Object.assign(new RangeError(`${name} ${count}`), { status: 402, extra: true });
  };
  const pay = (ctx, options?) =>
    ctx.once("stripe", effect("stripe"), options).catch(() => ctx.once("paypal", effect("paypal")));
  return { calls, effect, pay };
}

const shipping = (pay, options?) => async (_state, ctx) => {
  const paid = await pay(ctx, options);
  await ctx.interrupt("Ship?");
  return { log: [paid] };
};

/** Answers each question in another process. */
async function finish({ runs, elsewhere }) {
  let outcome = await runs.start({}, { runId: "r" });
  while (outcome.status === "paused") outcome = await elsewhere().resume("r", answering(outcome));
  return outcome.state.log;
}

describe("an effect that has failed", () => {
  it.each([true, false])("does not run after its fallback (repeat: %s)", async (repeat) => {
    const { calls, pay } = bank({ stripe: 1 });
    expect(await finish(setUp("a", { a: shipping(pay, { repeat }) }))).toEqual(["paypal"]);
    expect(calls).toEqual(["stripe", "paypal"]);
  });

  it("rejects with its stored error, also if its run never paused", async () => {
    const { effect } = bank({ stripe: 1 });
    const errors = [];
    const b = held();
    const a = async (_state, ctx) => {
      errors.push(await ctx.once("stripe", effect("stripe")).catch((error) => error));
      await ctx.sleep(100);
      await b.reached;
      b.release();
    };
    await setUp("s>a s>b", { s: () => {}, a, b: b.node }).runs.start({});
    expect(errors[0].extra).toBe(true);
    expect(errors[1]).toBeInstanceOf(RangeError);
    expect(errors[1]).toMatchObject({ message: "stripe 1", status: 402 });
    expect(errors[1].extra).toBeUndefined();
  });

  it("keeps the code of an error that ctx has raised within it", async () => {
    const a = async (_state, ctx) => {
      const paid = ctx.once("paid", () => ctx.waitFor("paid", { timeout: 0 }));
      await paid.finally(() => ctx.interrupt("Seen?"));
    };
    expect((await failureOf(finish(setUp("a", { a })))).code).toBe("TIMEOUT");
  });

  const loops = {
    "before a wait": (ctx, effect) => ctx.once("k", effect),
    "between waits": (ctx, effect, turn) => ctx.interrupt(turn).then(() => ctx.once("k", effect)),
    "with a wait within it": (ctx, effect) => ctx.once("k", () => ctx.interrupt("?").then(effect)),
    "within another": (ctx, effect, turn) =>
      ctx.interrupt(turn).then(() => ctx.once("outer", () => ctx.once("k", effect))),
  };

  it.each(Object.entries(loops))("is tried in a loop %s as in a plain run", async (_, tryOnce) => {
    const looping = (effect) => async (_state, ctx) => {
      const log = [];
      while (log.at(-1) !== "k" && log.length < 6) {
        log.push(await tryOnce(ctx, effect, log.length).catch((error) => error.message));
      }
      await ctx.interrupt("Ship?");
      return { log };
    };
    const [plain, stored] = [bank({ k: 2 }), bank({ k: 2 })];
    const graph = graphOf("a", { a: looping(plain.effect("k")) });
    const { log } = await graph.run({}, { onInterrupt: () => true });
    expect(log).toEqual(["k 1", "k 2", "k"]);
    expect(await finish(setUp("a", { a: looping(stored.effect("k")) }))).toEqual(log);
    expect(stored.calls).toEqual(plain.calls);
  });

  it.each(["good bad", "bad good"])("keeps its place in the order %s", async (order) => {
    const { effect } = bank({ bad: 1 });
    const seen = [];
    const a = async (_state, ctx) => {
      const ended = [];
      const run = (key) => ctx.once(key, effect(key)).finally(() => ended.push(key));
      await Promise.allSettled(order.split(" ").map(run));
      seen.push(ended.join(" "));
      await ctx.interrupt("Ship?");
    };
    await finish(setUp("a", { a }));
    expect(seen).toEqual([order, order]);
  });

  it("is forgotten by a retry, also in the journal", async () => {
    const { calls, pay } = bank({ stripe: 1, paypal: 1 });
    const a = async (_state, ctx) => {
      await ctx.interrupt(ctx.attempt);
      return shipping(pay)(_state, ctx);
    };
    expect(await finish(setUp("a", { a: [a, { retry: { count: 1 } }] }))).toEqual(["stripe"]);
    expect(calls).toEqual(["stripe", "paypal", "stripe"]);
  });

  it("is forgotten by the retry of a subgraph in which its step waits", async () => {
    const { calls, pay } = bank({ stripe: 1 });
    let passes = 0;
    const s = () => void passes++;
    const b = async (_state, ctx) => {
      if (passes > 1) return;
      await ctx.sleep(1);
      throw new Error("no");
    };
    const a = async (state, ctx) => {
      if (passes > 1) await ctx.interrupt("Pay?");
      return shipping(pay)(state, ctx);
    };
    const inner = graphOf("s>a s>b", { s, a, b });
    const { runs, elsewhere } = setUp("sub", { sub: [inner, { retry: { count: 1 } }] });
    let outcome = await runs.start({}, { runId: "r" });
    while (outcome.status === "paused") {
      outcome = await elsewhere().resume("r", passes > 1 ? answering(outcome) : {});
    }
    expect(calls).toEqual(["stripe", "paypal", "stripe"]);
  });

  it("is forgotten by middleware that calls the node again", async () => {
    const { calls, pay } = bank({ stripe: 1, paypal: 1 });
    const use = [(_attempt, next) => defer(() => next()).pipe(retry(1))];
    expect(await finish(setUp("a", { a: [shipping(pay), { use }] }))).toEqual(["stripe"]);
    expect(calls).toEqual(["stripe", "paypal", "stripe"]);
  });

  it("is forgotten by the resume of a failed run, in every step that it would fail", async () => {
    const { effect } = bank({ a: 1, b: 1 });
    const node = (key) => async (_state, ctx) => ({ log: [await ctx.once(key, effect(key))] });
    const { runs, elsewhere } = setUp("s>a s>b", { s: () => {}, a: node("a"), b: node("b") });
    await failureOf(runs.start({}, { runId: "r" }));
    expect((await elsewhere().resume("r")).state.log).toEqual(["a", "b"]);
  });

  it("is kept by a step that was waiting when another failed the run", async () => {
    const { calls, effect, pay } = bank({ stripe: 1, b: 1 });
    const b = (_state, ctx) => ctx.interrupt("b").then(() => effect("b")().then(() => {}));
    const { runs, elsewhere } = setUp("s>a s>b", { s: () => {}, a: shipping(pay), b });
    const { interrupts } = await runs.start({}, { runId: "r" });
    const answer = ({ id }) => elsewhere().resume("r", { answers: { [id]: true } });
    await failureOf(answer(interrupts[1]));
    expect((await answer(interrupts[0])).state.log).toEqual(["paypal"]);
    expect(calls.filter((call) => call === "stripe")).toHaveLength(1);
  });

  it("is not kept if its attempt was aborted", async () => {
    let begin;
    const begun = new Promise((resolve) => (begin = resolve));
    let calls = 0;
    const charge = (signal) => {
      if (calls++ > 0) return "stripe";
      begin();
      return new Promise((_, reject) => signal.addEventListener("abort", reject));
    };
    const a = async (_state, ctx) => ({ log: [await ctx.once("k", () => charge(ctx.signal))] });
    const { runs, elsewhere } = setUp("a", { a });
    const stopped = failureOf(runs.start({}, { runId: "r" }));
    await begun;
    await runs.close({ timeout: 0 });
    await stopped;
    expect((await elsewhere().resume("r")).state.log).toEqual(["stripe"]);
  });

  it("goes into a fork, whose recording can be replayed", async () => {
    const { calls, pay } = bank({ stripe: 1 });
    const b = (_state, ctx) => ctx.interrupt("b").then(() => {});
    const nodes = { s: () => {}, a: shipping(pay), b };
    const { runs, store } = setUp("s>a s>b", nodes);
    const { interrupts } = await runs.start({}, { runId: "r" });
    await runs.resume("r", { answers: { [interrupts[1].id]: true } });
    const { stepId } = (await runs.history("r")).find(({ node }) => node === "b");
    const fork = await runs.fork("r", { afterStep: stepId });
    expect((await runs.resume(fork.runId, answering(fork))).state.log).toEqual(["paypal"]);
    expect(calls).toEqual(["stripe", "paypal"]);
    const recording = await readRun(store, fork.runId);
    const graph = graphOf("s>a s>b", nodes);
    expect((await replay(graph, recording)).state.log).toEqual(["paypal"]);
  });
});
