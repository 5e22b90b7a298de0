import { retry, tap, catchError, of, defer, switchMap, concat } from "rxjs";
import { describe, expect, test, vi } from "vitest";
import * as z from "zod";
import {
  END,
  GraphBuilder,
  append,
  appendMessages,
  defineMemory,
  defineState,
  local,
  reducer,
  replace,
  send,
  sum,
} from "rxfabric";
import { durable, memoryStore } from "rxfabric/durable";
import { Log, answering, failureOf, graphOf, held, setUp, sketch } from "../kit.js";

const profile = defineMemory("profile", { facts: append(z.string()), spent: sum() });
const spend = (spent) => (_state, ctx) => ctx.remember(profile, "ann", { spent });
const spentIn = async (runs) => (await runs.memory(profile, "ann").state()).spent;

/** Fails its first so many calls, each after `body`. */
function failsAfter(body, times = 1) {
  return async (state, ctx) => {
    const result = await body(state, ctx);
    if (times-- > 0) throw new Error("Not yet.");
    return result;
  };
}

let users = 0;
/** Each runs a graph that is made for a key, and gives its final state and that key's memory. */
const WAYS = {
  async durable(graphFor) {
    const runs = durable(graphFor("ann"), { store: memoryStore() });
    let outcome = await runs.start({});
    while (outcome.status === "paused")
      outcome = await runs.resume(outcome.runId, answering(outcome));
    return { state: outcome.state, memory: await runs.memory(profile, "ann").state() };
  },
  async plain(graphFor) {
    const key = `user ${users++}`;
    const state = await graphFor(key).run({}, { onInterrupt: () => "yes" });
    let memory;
    await graphOf("a", { a: async (_, ctx) => void (memory = await ctx.recall(profile, key)) }).run(
      {},
    );
    return { state, memory };
  },
};

describe.each(Object.entries(WAYS))("a memory in a %s run", (_name, play) => {
  const adds = (key, spent) => (_state, ctx) => ctx.remember(profile, key, { spent });
  const spentBy = async (graphFor) => (await play(graphFor)).memory.spent;

  test("is seen by later steps, and with its own writes by the step itself", async () => {
    const { state, memory } = await play((key) =>
      graphOf("a>b", {
        a: (_, ctx) => ctx.remember(profile, key, { facts: ["tabs"], spent: 2 }),
        async b(_, ctx) {
          const before = await ctx.recall(profile, key);
          ctx.remember(profile, key, { spent: 3 });
          const after = await ctx.recall(profile, key);
          const other = await ctx.recall(profile, `${key}'s friend`);
          expect(Object.isFrozen(after.facts)).toBe(true);
          return { log: [`${before.facts} ${before.spent} ${after.spent} ${other.spent}`] };
        },
      }),
    );
    expect(state.log).toEqual(["tabs 2 5 0"]);
    expect(memory).toEqual({ facts: ["tabs"], spent: 5 });
  });

  test("gets nothing from a failed attempt, and what onError remembers", async () => {
    const onError = (key) => (_error, state, ctx) => adds(key, 100)(state, ctx);
    const spent = await spentBy((key) =>
      graphOf("a>b", {
        a: [failsAfter(adds(key, 1), 2), { retry: { count: 2 } }],
        b: [failsAfter(adds(key, 10)), { onError: onError(key) }],
      }),
    );
    expect(spent).toBe(101);
  });

  test("counts once for a step that starts over, within an effect too", async () => {
    const a = (key) =>
      failsAfter(async (_, ctx) => {
        ctx.remember(profile, key, { spent: 1 });
        await ctx.once("pay", () =>
          ctx.once("inner", () => ctx.remember(profile, key, { spent: 10 })),
        );
        await ctx.interrupt("first?");
        await ctx.interrupt("second?");
      });
    expect(await spentBy((key) => graphOf("a", { a: [a(key), { retry: { count: 1 } }] }))).toBe(11);
  });

  test("counts once for a step that the retry of a subgraph or a caller repeats", async () => {
    const inner = (key, spent) =>
      graphOf("x>y>z", {
        x: adds(key, spent),
        y: async (_, ctx) => void (await ctx.interrupt("?")),
        z: failsAfter(() => {}),
      });
    const spent = await spentBy((key) => {
      const called = inner(key, 10);
      return graphOf("a>b", {
        a: [inner(key, 1), { retry: { count: 1 } }],
        b: [(_, ctx) => ctx.call("sub", called, {}).then(() => {}), { retry: { count: 1 } }],
      });
    });
    expect(spent).toBe(11);
  });

  test("counts what a compensation remembers, and a compensated step that runs anew", async () => {
    const inner = (key) =>
      graphOf("x>y", {
        x: [adds(key, 10), { compensate: adds(key, -9) }],
        y: failsAfter(() => {}),
      });
    const spent = await spentBy((key) =>
      graphOf("a", { a: [inner(key), { retry: { count: 1 } }] }),
    );
    expect(spent).toBe(11);
  });

  test("counts a step that is let finish only to be compensated", async () => {
    const spent = await spentBy((key) => {
      const slow = held();
      const x = (state, ctx) => (adds(key, 10)(state, ctx), slow.node(state, ctx));
      const y = async () => {
        await slow.reached;
        setTimeout(slow.release, 20);
        throw new Error("No.");
      };
      const inner = graphOf("s>x s>y", { x: [x, { compensate: adds(key, -9) }], y });
      return graphOf("a", { a: [inner, { onError: () => {} }] });
    });
    expect(spent).toBe(1);
  });

  test("with each, goes with the next delta, which no failure takes back", async () => {
    let failures = 1;
    const a = (key) =>
      async function* (_, ctx) {
        await ctx.once("load", () => ctx.remember(profile, key, { spent: 100 }));
        for (let at = ctx.emitted; at < 4; at++) {
          ctx.remember(profile, key, { facts: [`item ${at}`] });
          if (at === 1 && failures-- > 0) throw new Error("Not yet.");
          if (at === 2) await ctx.interrupt("go on?");
          yield { log: [`${at}`] };
        }
        ctx.remember(profile, key, { spent: 1 });
      };
    const { memory } = await play((key) =>
      graphOf("a", { a: [a(key), { each: true, retry: { count: 1 } }] }),
    );
    expect(memory).toEqual({ facts: ["item 0", "item 1", "item 2", "item 3"], spent: 101 });
  });

  test("counts the last call of a node that middleware makes, and none that has failed", async () => {
    const spent = await spentBy((key) =>
      graphOf("a>b>c", {
        a: [failsAfter(adds(key, 1)), { use: [(_, next) => next().pipe(retry(1))] }],
        b: [adds(key, 10), { use: [(_, next) => concat(next(), next())] }],
        c: [
          failsAfter(adds(key, 100)),
          { use: [(_, next) => next().pipe(catchError(() => of({})))] },
        ],
      }),
    );
    expect(spent).toBe(11);
  });

  test("is open to middleware, whose writes count as the attempt's", async () => {
    const seen = [];
    const budget = (key) => (attempt, next) =>
      defer(() => attempt.recall(profile, key)).pipe(
        switchMap(
          ({ spent }) => (seen.push(spent), attempt.remember(profile, key, { spent: 1 }), next()),
        ),
        tap(() => attempt.remember(profile, key, { spent: 10 })),
      );
    const b = failsAfter(async (_, ctx) => ({ log: [await ctx.interrupt("?")] }));
    const spent = await spentBy((key) =>
      sketch("a>b", { b: [b, { retry: { count: 1 } }] }).build({ use: [budget(key)] }),
    );
    expect([spent, new Set(seen)]).toEqual([22, new Set([0, 11])]);
  });

  test.each([
    [{ spent: "a lot" }, /memory "profile" of ".*": spent: .*expected number/],
    [{ spnt: 1 }, /Did you mean "spent"/],
    [(memory) => ({ ...memory, spent: 1 }), /added to itself/],
  ])("fails the step for a write that its fields refuse: %j", async (delta, message) => {
    const a = (key) => async (_, ctx) => {
      const memory = await ctx.recall(profile, key);
      ctx.remember(profile, key, typeof delta === "function" ? delta(memory) : delta);
    };
    const error = await failureOf(play((key) => graphOf("a", { a: a(key) })));
    expect(error).toMatchObject({ code: "INVALID_UPDATE", node: "a" });
    expect(error.message).toMatch(message);
  });

  test("fails the step for a write that a reducer refuses", async () => {
    const strict = defineMemory("strict", {
      left: reducer(z.number(), () => {
        throw new Error("Too little is left.");
      }),
    });
    const a = (key) => (_, ctx) => ctx.remember(strict, key, { left: 1 });
    const error = await failureOf(play((key) => graphOf("a", { a: a(key) })));
    expect(error).toMatchObject({ code: "INVALID_UPDATE", node: "a" });
    expect(error.message).toMatch(/Too little is left/);
  });

  test.each([undefined, "", 7, "a\0b", "x".repeat(513)])("refuses the key %#", async (key) => {
    const error = await failureOf(play(() => graphOf("a", { a: adds(key, 1) })));
    expect(error).toMatchObject({ code: "INVALID_OPTION", node: "a" });
  });
});

describe("a stored memory", () => {
  test("is recalled the same when a step starts over, and anew after a wait or a failure", async () => {
    const seen = [];
    const a = failsAfter(async (_, ctx) => {
      await ctx.once("look", () => ctx.recall(profile, "ann"));
      seen.push((await ctx.recall(profile, "ann")).spent);
      await ctx.interrupt("?");
      seen.push((await ctx.recall(profile, "ann")).spent);
    });
    const { runs, elsewhere } = setUp("a", { a });
    const memory = runs.memory(profile, "ann");
    const paused = await runs.start({});
    await memory.update({ spent: 5 });
    await failureOf(elsewhere().resume(paused.runId, answering(paused)));
    await memory.update({ spent: 1 });
    await elsewhere().resume(paused.runId);
    expect(seen).toEqual([0, 0, 5, 6, 6]);
  });

  test("is recalled the same by a stream that starts over", async () => {
    async function* a(_, ctx) {
      const { facts } = await ctx.recall(profile, "ann");
      for (const fact of facts.slice(ctx.emitted)) {
        await ctx.interrupt(fact);
        yield { log: [fact] };
      }
    }
    const { runs, elsewhere } = setUp("a", { a: [a, { each: true }] });
    const memory = runs.memory(profile, "ann");
    await memory.update({ facts: ["x", "y", "z"] });
    let outcome = await runs.start({});
    await memory.delete();
    while (outcome.status === "paused")
      outcome = await elsewhere().resume(outcome.runId, answering(outcome));
    expect(outcome.state.log).toEqual(["x", "y", "z"]);
  });

  test("gets nothing from a step that is cancelled", async () => {
    const slow = held();
    const { runs } = setUp("a", {
      a: (state, ctx) => (spend(1)(state, ctx), slow.node(state, ctx)),
    });
    const runId = await runs.submit({});
    await slow.reached;
    await runs.cancel(runId);
    slow.release();
    expect(await spentIn(runs)).toBe(0);
  });

  test("gets a step's writes once its failed router has been mended, and none from a fork's copies", async () => {
    const calls = [];
    const graph = sketch("a", { a: spend(1) }, { calls })
      .addNode("b", spend(10))
      .addConditionEdge(
        "a",
        failsAfter(() => "b"),
        { possibleTargets: ["b", END] },
      )
      .build();
    const runs = durable(graph, { store: memoryStore() });
    await failureOf(runs.start({}, { runId: "r" }));
    expect(await spentIn(runs)).toBe(0);
    await runs.resume("r");
    expect([calls, await spentIn(runs)]).toEqual([["a"], 11]);

    const afterStep = (await runs.history("r")).find(({ node }) => node === "a").stepId;
    await runs.fork("r", { afterStep });
    await runs.fork("r", { afterStep, update: { log: ["x"] } });
    expect(await spentIn(runs)).toBe(31);
  });

  test.each([
    ["recall", (_, ctx) => ctx.recall(profile, "ann").then(() => {})],
    ["remember", spend(1)],
  ])("leaves a run to be claimed if the store stays down for a %s", async (_name, x) => {
    const store = memoryStore();
    const readMemory = () => Promise.reject(new Error("The disk is gone."));
    const onError = vi.fn();
    const nodes = { a: [graphOf("x", { x }), { onError }] };
    const { runs } = setUp("a", nodes, { store: { ...store, readMemory }, lease: 100 });
    expect((await failureOf(runs.start({}, { runId: "r" }))).code).toBe("STORE_FAILED");
    expect((await store.get("r")).status).toBe("running");
    expect(onError).not.toHaveBeenCalled();
  });

  test("counts once if the reply to its commit is lost", async () => {
    const store = memoryStore();
    let tries = 0;
    const append = async (runId, commit) => {
      const answer = await store.append(runId, commit);
      if (commit.memories?.length && ++tries === 1) throw new Error("The connection broke.");
      return answer;
    };
    const { runs } = setUp("a", { a: spend(1) }, { store: { ...store, append }, onError() {} });
    await runs.start({});
    expect([tries, await spentIn(runs)]).toEqual([2, 1]);
  });

  test("keeps the order of calls, and shows each change in state$", async () => {
    const { runs, graph, store } = setUp("a", { a: spend(1) });
    const other = durable(graph, { store: { ...store } });
    const memory = runs.memory(profile, "ann");
    const shown = [];
    const ended = vi.fn();
    memory.state$.subscribe({ next: (state) => shown.push(state), complete: ended });
    void memory.update({ spent: 5 });
    void memory.delete();
    void memory.update({ facts: ["a"] });
    expect(await memory.state()).toEqual({ facts: ["a"], spent: 0 });
    await vi.waitFor(() => expect(shown.at(-1).facts).toEqual(["a"]));
    await other.start({});
    await vi.waitFor(() => expect(shown.at(-1).spent).toBe(1));
    expect(shown.at(-1).facts).toBe(shown.at(-2).facts);
    await memory.delete();
    await vi.waitFor(() => expect(shown.at(-1)).toEqual({ facts: [], spent: 0 }));
    expect(await failureOf(memory.update({ spent: "x" }))).toMatchObject({
      code: "INVALID_UPDATE",
    });
    expect(() => runs.memory(Log, "ann")).toThrow(/takes the result of defineMemory/);
    await runs.close();
    expect(ended).toHaveBeenCalled();
  });

  test("refuses to grow past its limit, and its run goes on once it is trimmed", async () => {
    const large = "x".repeat(600_000);
    const { runs } = setUp("a", {
      a: (_, ctx) => ctx.remember(profile, "ann", { facts: [large] }),
    });
    const memory = runs.memory(profile, "ann");
    await runs.start({});
    const error = await failureOf(runs.start({}, { runId: "r" }));
    expect(error).toMatchObject({ code: "LIMIT_EXCEEDED", node: "a" });
    expect((await failureOf(memory.update({ facts: [large] }))).code).toBe("LIMIT_EXCEEDED");
    expect((await memory.state()).facts).toHaveLength(1);
    await memory.update({ facts: replace(["short"]) });
    await runs.resume("r");
    expect((await memory.state()).facts).toHaveLength(2);
  });

  test("loses nothing while deploys that differ in their fields write in turn", async () => {
    const { runs } = setUp("a");
    const votes = reducer(
      z.record(z.string(), z.number()),
      (draft, name) => void (draft[name] = (draft[name] ?? 0) + 1),
      { update: z.string() },
    );
    const fields = {
      spent: sum(),
      facts: append(z.string()),
      nick: z.string(),
      votes,
      chat: appendMessages(),
    };
    const wide = runs.memory(defineMemory("m", fields), "k");
    const narrow = runs.memory(
      defineMemory("m", { spent: sum(), tone: z.string().default("dry") }),
      "k",
    );
    for (let at = 0; at < 5; at++) {
      await wide.update({
        spent: 1,
        facts: [`${at}`],
        nick: `${at}`,
        votes: "tabs",
        chat: { role: "user", content: "Hi" },
      });
      for (let more = 0; more < 20; more++) await narrow.update({ spent: 1 });
    }
    expect(await narrow.state()).toEqual({ spent: 105, tone: "dry" });
    const { chat, ...rest } = await wide.state();
    expect(rest).toEqual({
      spent: 105,
      facts: ["0", "1", "2", "3", "4"],
      nick: "4",
      votes: { tabs: 5 },
    });
    expect(chat).toHaveLength(5);
  });

  test("says so if a changed field refuses its value, and can be repaired", async () => {
    const { runs } = setUp("a");
    const as = (field) => runs.memory(defineMemory("m", { field }), "k");
    await as(z.number()).update({ field: 4 });
    await as(sum()).update({ field: 1 });
    expect(await as(sum()).state()).toEqual({ field: 5 });
    const list = as(append(z.string()));
    const error = await failureOf(list.state());
    expect(error.code).toBe("GRAPH_MISMATCH");
    expect(error.message).toMatch(/memory "m" of "k" \(field: .*expected array/);
    await list.update({ field: ["a"] });
    expect((await failureOf(list.state())).code).toBe("GRAPH_MISMATCH");
    await list.update({ field: replace(["b"]) });
    expect(await list.state()).toEqual({ field: ["b"] });
  });

  test("reports a stored write that a changed reducer refuses", async () => {
    const onError = vi.fn();
    const { runs } = setUp("a", {}, { onError });
    await runs.memory(stockOf(5), "k").update({ left: 2 });
    const smaller = runs.memory(stockOf(1), "k");
    for (let at = 0; at < 20; at++) await smaller.update({ sold: 1 });
    expect(await smaller.state()).toEqual({ left: 1, sold: 20 });
    expect(onError.mock.calls).toEqual([
      [expect.objectContaining({ message: expect.stringMatching(/does not count.*Sold out/) })],
    ]);
  });
});

function stockOf(count) {
  const take = (left, wanted) => {
    if (wanted > left) throw new Error("Sold out.");
    return left - wanted;
  };
  return defineMemory("stock", { left: reducer(z.number().default(count), take), sold: sum() });
}

describe("writes that a reducer may refuse", () => {
  const stock = stockOf(3);
  const buy = (_, ctx) => {
    ctx.remember(stock, "k", { left: 1, sold: 1 });
    return { log: [ctx.node] };
  };

  /** A store in which `rival` writes just before each of the first commits that add to a memory. */
  function contested(rival, times = 1) {
    const inner = memoryStore();
    const memory = setUp("a", {}, { store: inner }).runs.memory(stock, "k");
    const answers = [];
    async function append(runId, commit) {
      if (!commit.memories?.length) return inner.append(runId, commit);
      if (times-- > 0) await memory.update(rival);
      answers.push(await inner.append(runId, commit));
      return answers.at(-1);
    }
    return { store: { ...inner, append }, memory, answers };
  }

  test("fail the runs that come too late, in any process, and lose nothing", async () => {
    const onError = vi.fn();
    const { runs, elsewhere, calls } = setUp("a", { a: buy }, { onError });
    const processes = [runs, elsewhere(), elsewhere(), elsewhere()];
    const results = await Promise.allSettled([...processes, ...processes].map((p) => p.start({})));
    const errors = results.flatMap(({ reason }) => reason ?? []);
    expect(errors).toHaveLength(5);
    for (const error of errors) {
      expect(error).toMatchObject({ node: "a", message: expect.stringMatching(/Sold out/) });
    }
    expect(await runs.memory(stock, "k").state()).toEqual({ left: 0, sold: 3 });
    expect([calls.length, onError.mock.calls]).toEqual([8, []]);
  });

  test("leave a refused step uncommitted, so that a resume runs it again", async () => {
    const { store, memory } = contested({ left: 3 });
    const { runs, elsewhere } = setUp("s>a>z", { a: buy }, { store });
    expect((await failureOf(runs.start({}, { runId: "r" }))).message).toMatch(/Sold out/);
    expect(await memory.state()).toEqual({ left: 0, sold: 0 });
    await memory.update({ left: replace(1) });
    expect((await elsewhere().resume("r")).state.log).toEqual(["s", "a", "z"]);
    expect(await memory.state()).toEqual({ left: 0, sold: 1 });
  });

  test("are checked again, with no second call of the node, and in a journal that replays", async () => {
    const { store, memory, answers } = contested({ left: 1 }, 2);
    const state = defineState({
      rows: z.array(z.number()).default([]),
      copy: z.number().default(0),
    });
    const rows = Array.from({ length: 300 }, (_, at) => at);
    const nodes = {
      s: () => ({ rows }),
      a: (_, ctx) => (buy(_, ctx), { rows: [...rows, -1] }),
      ask: async ({ rows }, { interrupt }) => (await interrupt("?"), { copy: rows.length }),
    };
    const { runs, elsewhere, calls } = setUp("s>a>ask", nodes, { store, state });
    const paused = await runs.start({});
    expect(answers).toEqual(["memory-changed", "memory-changed", "ok"]);
    expect(calls).toEqual(["s", "a", "ask"]);
    const done = await elsewhere().resume(paused.runId, answering(paused));
    expect(done.state).toEqual({ rows: [...rows, -1], copy: 301 });
    expect(await memory.state()).toEqual({ left: 0, sold: 1 });
  });

  test("keep the order of a stream's deltas", async () => {
    const { store, memory } = contested({ left: 1 });
    async function* a(_, ctx) {
      for (const at of [0, 1, 2, 3]) {
        if (at % 2 === 0) ctx.remember(stock, "k", { left: 1 });
        yield { log: [`${at}`] };
      }
    }
    const seen = [];
    const b = ({ log }) => void seen.push(log.at(-1));
    await setUp("a>b", { a: [a, { each: true }], b }, { store }).runs.start({});
    expect([seen, (await memory.state()).left]).toEqual([["0", "1", "2", "3"], 0]);
  });

  test("are refused neither by plain additions nor by the other runs of their process", async () => {
    const { store, answers } = contested({ sold: 1 }, 3);
    const { runs } = setUp("a", { a: buy }, { store });
    await Promise.all([runs.start({}), runs.start({}), runs.start({})]);
    expect(answers).toEqual(["ok", "ok", "ok"]);
  });

  test("are checked when they are read back from a journal, as those of an effect are", async () => {
    const stock = stockOf(1);
    async function a(_, ctx) {
      await ctx.once("reserve", () => ctx.remember(stock, "k", { left: 1, sold: 1 }));
      await ctx.interrupt("Go on?");
    }
    const { runs, elsewhere } = setUp("a", { a });
    const paused = await runs.start({});
    await runs.memory(stock, "k").update({ left: 1 });
    const error = await failureOf(elsewhere().resume(paused.runId, answering(paused)));
    expect(error.message).toMatch(/Sold out/);
    expect(await runs.memory(stock, "k").state()).toEqual({ left: 0, sold: 0 });
  });

  test("reject the updates that come too late", async () => {
    const { elsewhere } = setUp("a");
    const update = () => elsewhere().memory(stock, "k").update({ left: 1 });
    const results = await Promise.allSettled(Array.from({ length: 5 }, update));
    expect(results.filter(({ status }) => status === "fulfilled")).toHaveLength(3);
  });
});

describe("the cost of a recall", () => {
  /** What one recall reads from the store, after `write` has added so many times. */
  async function costAfter(count, write) {
    const store = memoryStore();
    await write(store, count);
    const read = { calls: 0, entries: 0, characters: 0 };
    const readMemory = async (id) => {
      const log = await store.readMemory(id);
      read.calls++;
      read.entries += log.entries.length;
      read.characters += log.entries.join("").length;
      return log;
    };
    const a = async (_, ctx) => ({ log: [`${(await ctx.recall(profile, "ann")).spent}`] });
    const { runs } = setUp("a", { a }, { store: { ...store, readMemory } });
    expect((await runs.start({})).state.log).toEqual([`${count}`]);
    return read;
  }

  async function oneByOne(store, count) {
    const memory = setUp("a", {}, { store }).runs.memory(profile, "ann");
    for (let at = 0; at < count; at++) await memory.update({ spent: 1 });
  }

  async function allAtOnce(store, count) {
    const graph = new GraphBuilder(Log)
      .addNode("list", () => {})
      .addNode("item", spend(1))
      .setEntryPoint("list")
      .addConditionEdge("list", () => Array.from({ length: count }, () => send("item", {})), {
        possibleTargets: ["item"],
      })
      .build();
    await durable(graph, { store }).start({});
  }

  test.each([
    [100, oneByOne],
    [100_000, oneByOne],
    [2000, allAtOnce],
  ])(
    "is one read of a few entries after %i writes that nobody has recalled",
    async (count, write) => {
      const { calls, entries, characters } = await costAfter(count, write);
      expect(calls).toBe(1);
      expect(entries).toBeLessThanOrEqual(16);
      expect(characters).toBeLessThan(1400);
    },
    120_000,
  );
});

test("defineMemory refuses what no memory can hold", () => {
  expect(() => defineMemory("", {})).toThrow(/its name must be/);
  expect(() => defineMemory("m", { item: local(z.string()) })).toThrow(/"item" is local/);
  expect(() => defineMemory("m", { email: z.email() })).toThrow(/"email" has no value/);
});
