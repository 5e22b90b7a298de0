import { limit } from "rxfabric";
import { NEVER, Subject, ignoreElements, take } from "rxjs";
import { beforeEach, describe, expect, it, vi } from "vitest";
import {
  chain,
  fakeClock,
  fanOut,
  logs,
  recovers,
  parallel,
  throws,
  timed,
  wait,
} from "../../engine/kit.js";

let starts;
beforeEach(() => {
  fakeClock();
  starts = [];
});

/** Notes `title@time`, and takes `ms`. */
const takes =
  (ms) =>
  async ({ title }, { node }) => {
    starts.push(`${title || node}@${Date.now()}`);
    await wait(ms);
  };

const runAll = (graph, titles, options = {}) =>
  timed(Promise.all([...titles].map((title) => graph.run({ title }, options))));

describe("a cap", () => {
  it("lets six runs' calls through in order, and waiting uses none of their timeout", async () => {
    const graph = chain({ a: [takes(40), { timeout: 100, use: [limit({ concurrency: 1 })] }] });
    expect(await runAll(graph, "abcdef")).toMatchObject({ error: undefined, at: 240 });
    expect(starts).toEqual(["a@0", "b@40", "c@80", "d@120", "e@160", "f@200"]);
  });

  it("is shared by the graphs that have the instance, and by no others", async () => {
    const use = [limit({ concurrency: 2 })];
    const other = [limit({ concurrency: 2 })];
    await timed(
      Promise.all([
        parallel({ a: takes(10), b: takes(20) }, { use }).run({}),
        chain({ c: takes(10) }).run({}, { use }),
        chain({ d: takes(10) }).run({}, { use: other }),
      ]),
    );
    expect(starts).toEqual(["a@0", "b@0", "d@0", "c@10"]);
  });

  it("takes one place where it is on a run, a graph, a subgraph and a node", async () => {
    const use = [limit({ concurrency: 1 })];
    const inner = parallel({ a: [takes(10), { use }], b: takes(10) });
    await timed(chain({ sub: [inner, { use }] }, { use }).run({}, { use }));
    expect(starts).toEqual(["a@0", "b@10"]);
  });

  it("frees the place of an attempt that fails or times out, during its retry delay too", async () => {
    const options = { retry: { count: 1, delay: 100 }, timeout: 10, onError: recovers };
    const nodes = { a: [throws("no"), options], b: [takes(50), options], c: takes(1) };
    await timed(parallel(nodes, { use: [limit({ concurrency: 1 })] }).run({}));
    expect(starts).toEqual(["b@0", "c@10", "b@110"]);
  });

  it("passes over a cancelled step, whether it had a place or waited for one", async () => {
    const graph = chain({ a: takes(40) }, { use: [limit({ concurrency: 1 })] });
    const [a, b] = [..."abc"].map((title) => graph.run$({ title }).subscribe());
    await vi.advanceTimersByTimeAsync(10);
    b.unsubscribe();
    a.unsubscribe();
    expect(starts).toEqual(["a@0", "c@10"]);
  });

  it("starts none of the waiting steps of a run that is being cancelled", () => {
    const node = vi.fn(() => NEVER);
    fanOut(5, [node, { use: [limit({ concurrency: 1 })] }])
      .run$({})
      .subscribe()
      .unsubscribe();
    expect(node).toHaveBeenCalledOnce();
  });

  it.each([
    ["a sleep", (ctx) => ctx.sleep(15)],
    ["a question", (ctx) => ctx.interrupt()],
    ["a notice", (ctx) => ctx.waitFor("never", { timeout: 15 }).catch(() => {})],
  ])("lends the place of a step that waits for %s, which then goes first", async (_, waits) => {
    const a = async (state, ctx) => (await waits(ctx), takes(10)(state, ctx));
    const graph = parallel({ a: [a, { timeout: 11 }], b: takes(20), c: takes(20) });
    const options = { use: [limit({ concurrency: 1 })], onInterrupt: () => wait(15) };
    expect((await timed(graph.run({}, options))).error).toBeUndefined();
    expect(starts).toEqual(["b@0", "a@20", "c@30"]);
  });

  it("loses no place to a step that is cancelled on its way back from a wait", async () => {
    const use = [limit({ concurrency: 1 })];
    const sleeper = chain({ a: (_, { sleep }) => sleep(5) }, { use })
      .run$({})
      .subscribe();
    const others = Promise.all(
      [..."bc"].map((title) => chain({ a: takes(20) }, { use }).run({ title })),
    );
    setTimeout(() => sleeper.unsubscribe(), 10);
    await timed(others);
    expect(starts).toEqual(["b@0", "c@20"]);
  });

  describe("lets a long line of synchronous nodes through on a flat stack", () => {
    const LINE = 5000;
    function held() {
      const open$ = new Subject();
      const use = [limit({ concurrency: 1 })];
      chain({ a: () => open$.pipe(take(1), ignoreElements()) }, { use })
        .run$({})
        .subscribe();
      return { use, open: () => open$.next(undefined) };
    }

    it("in one run", async () => {
      const { use, open } = held();
      const run = fanOut(LINE, [() => ({ total: 1 }), { use }]).run({});
      open();
      expect((await timed(run)).value.total).toBe(LINE);
    });

    it("in many runs", () => {
      const { use, open } = held();
      const graph = chain({ a: logs }, { use });
      let done = 0;
      for (let run = 0; run < LINE; run++) graph.run$({}).subscribe(() => done++);
      open();
      expect(done).toBe(LINE);
    });
  });
});

describe("a rate", () => {
  const rate = { count: 2, per: 100 };

  it("bounds the starts in any period, not in fixed ones", async () => {
    const graph = chain({ a: takes(1) }, { use: [limit({ rate })] });
    void graph.run({ title: "a" });
    await vi.advanceTimersByTimeAsync(90);
    await runAll(graph, "bcde");
    expect(starts).toEqual(["a@0", "b@90", "c@100", "d@190", "e@200"]);
  });

  it("holds beside a cap", async () => {
    await runAll(chain({ a: takes(30) }, { use: [limit({ rate, concurrency: 1 })] }), "abcd");
    expect(starts).toEqual(["a@0", "b@30", "c@100", "d@130"]);
  });

  it("counts each retry, and no return from a wait", async () => {
    const node = async (state, ctx) => {
      await ctx.sleep(10);
      await takes(0)(state, ctx);
      if (ctx.attempt < 3) throw new Error("again");
    };
    await timed(chain({ a: [node, { retry: { count: 2 }, use: [limit({ rate })] }] }).run({}));
    expect(starts).toEqual(["a@10", expect.stringMatching(/^a@1\d$/), "a@100"]);
  });

  it("is not used up by the waiting steps of a cancelled run", async () => {
    const use = [limit({ rate, concurrency: 1 })];
    fanOut(5, [() => NEVER, { use }])
      .run$({})
      .subscribe()
      .unsubscribe();
    await runAll(chain({ a: takes(1) }, { use }), "ab");
    expect(starts).toEqual(["a@0", "b@100"]);
  });

  it("leaves no timer behind when nobody waits", () => {
    fanOut(5, [logs, { use: [limit({ rate })] }])
      .run$({})
      .subscribe()
      .unsubscribe();
    expect(vi.getTimerCount()).toBe(0);
  });
});

it.each([
  [undefined, /limit\(\)/],
  [{}, /concurrency, rate or both/],
  [{ concurrency: 0 }, /concurrency/],
  [{ concurrency: 1.5 }, /concurrency/],
  [{ concurrency: "2" }, /concurrency/],
  [{ concurency: 2 }, /concurency/],
  [{ rate: 5 }, /rate.*count: 10/],
  [{ rate: { count: 0, per: 1 } }, /count/],
  [{ rate: { count: 1 } }, /per/],
  [{ rate: { count: 1, per: 0 } }, /per/],
  [{ rate: { count: 1, per: Infinity } }, /per/],
])("limit(%o) is refused", (options, message) => {
  expect(() => limit(options)).toThrow(
    expect.objectContaining({ code: "INVALID_OPTION", message: expect.stringMatching(message) }),
  );
});
