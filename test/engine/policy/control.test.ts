import { NEVER, concat, defer, interval, map, of, range, throwError, timer } from "rxjs";
import { describe, expect, it, vi } from "vitest";
import {
  chain,
  endless,
  failureOf,
  fanOut,
  logs,
  logsAfter,
  parallel,
  recording,
  throws,
  tick,
  virtually,
} from "../kit.js";

const boom = new Error("boom");
const writesThenFails = () =>
  concat(
    of({ log: ["partial"] }),
    throwError(() => boom),
  );
const failsUntil =
  (last, fail = throws(boom)) =>
  (state, ctx) =>
    ctx.attempt < last ? fail() : logs(state, ctx);

describe("retry", () => {
  it("makes count more attempts, under one stepId", async () => {
    const seen = [];
    const a = (_, { attempt, stepId }) => (seen.push({ attempt, stepId }), Promise.reject(boom));
    const error = await failureOf(chain({ a: [a, { retry: { count: 2 } }] }).run({}));
    expect(seen).toEqual([1, 2, 3].map((attempt) => ({ attempt, stepId: seen[0].stepId })));
    expect(error).toMatchObject({ code: "NODE_FAILED", node: "a", cause: boom });
  });

  it("stops at an error that when rejects, given as it was thrown", async () => {
    const [a, when] = [vi.fn(throws(boom)), vi.fn(() => false)];
    const error = await failureOf(chain({ a: [a, { retry: { count: 3, when } }] }).run({}));
    expect(a).toHaveBeenCalledOnce();
    expect(when.mock.calls[0][0]).toBe(boom);
    expect(error.cause).toBe(boom);
  });

  it("leaves nothing of a failed attempt's deltas", async () => {
    const a = [failsUntil(3, writesThenFails), { retry: { count: 3 } }];
    expect((await chain({ a }).run({})).log).toEqual(["a"]);
  });

  it("keeps the deltas of the last attempt alone in the error's state", async () => {
    const error = await failureOf(chain({ a: [writesThenFails, { retry: { count: 2 } }] }).run({}));
    expect(error.state.log).toEqual(["partial"]);
  });

  it("asks delay with the attempt that failed and its error", () => {
    const delay = vi.fn((attempt) => 10 ** attempt);
    const { frame } = virtually(
      chain({ a: [failsUntil(3), { retry: { count: 5, delay } }] }).run$({}),
    );
    expect(delay.mock.calls).toEqual([
      [1, boom],
      [2, boom],
    ]);
    expect(frame).toBe(110);
  });

  it("covers an invalid update", async () => {
    const when = vi.fn(() => true);
    const a = [failsUntil(2, () => ({ title: 1 })), { retry: { count: 1, when } }];
    expect((await chain({ a }).run({})).log).toEqual(["a"]);
    expect(when.mock.calls[0][0].code).toBe("INVALID_UPDATE");
  });

  it("keeps the stack flat, and takes one turn", async () => {
    const a = [failsUntil(10_000), { retry: { count: Infinity } }];
    expect((await chain({ a }, { maxTurns: 1 }).run({})).log).toEqual(["a"]);
  });

  it.each([{ when: throws(boom) }, { delay: throws(boom) }, { delay: () => NaN }])(
    "is blamed when its own code fails",
    async (policy) => {
      const error = await failureOf(
        chain({ a: [failsUntil(2), { retry: { count: 1, ...policy } }] }).run({}),
      );
      expect(error.message).toMatch(/^The retry option of node "a"/);
    },
  );
});

describe("a node's timeout", () => {
  it("bounds the whole attempt, however often it writes", () => {
    const a = () => interval(4).pipe(map(() => ({ total: 1 })));
    const { error, frame } = virtually(chain({ a: [a, { timeout: 10 }] }).run$({}));
    expect(frame).toBe(10);
    expect(error).toMatchObject({ code: "TIMEOUT", node: "a", state: { total: 2 } });
  });

  it("aborts the attempt before the next starts with a fresh signal", () => {
    const signals = [];
    const aborted = [];
    const a = (_, { signal }) => {
      signals.push(signal);
      aborted.push(signals.map(({ aborted }) => aborted));
      return NEVER;
    };
    virtually(chain({ a: [a, { timeout: 5, retry: { count: 1 } }] }).run$({}));
    expect(aborted).toEqual([[false], [true, false]]);
  });

  it("ignores what a timed-out attempt gives later", async () => {
    let finishFirst;
    const a = async (_, { attempt, emit }) => {
      if (attempt === 1) await new Promise((resolve) => (finishFirst = resolve));
      else await Promise.resolve(finishFirst()).then(() => {});
      emit(attempt);
      return { total: attempt };
    };
    const { onEvent, of } = recording();
    const state = await chain({ a: [a, { timeout: 20, retry: { count: 1 } }] }).run(
      {},
      { onEvent },
    );
    expect([state.total, of("chunk").map(({ chunk }) => chunk)]).toEqual([2, [2]]);
  });

  it("does not count the wait under a cap", () => {
    const w = [logsAfter(8), { timeout: 10, concurrency: 1 }];
    expect(virtually(fanOut(3, w).run$({}))).toMatchObject({ frame: 24, error: undefined });
  });
});

describe("onError", () => {
  it("gets the error as thrown and the state before the attempt, after the last one", async () => {
    const onError = vi.fn((_error, _state, ctx) => ({ log: [`gave up at ${ctx.attempt}`] }));
    const b = [writesThenFails, { retry: { count: 1 }, onError }];
    expect((await chain({ a: logs, b, c: logs }).run({})).log).toEqual(["a", "gave up at 2", "c"]);
    expect(onError).toHaveBeenCalledOnce();
    expect(onError.mock.calls[0][0]).toBe(boom);
    expect(onError.mock.calls[0][1].log).toEqual(["a"]);
  });

  it("may stream, with a live signal and past the node's timeout", () => {
    const onError = (error, _, { signal }) =>
      timer(50).pipe(map(() => ({ log: [error.code, `${signal.aborted}`] })));
    const seen = virtually(chain({ a: [() => NEVER, { timeout: 5, onError }] }).run$({}));
    expect(seen).toMatchObject({ frame: 55, last: { log: ["TIMEOUT", "false"] } });
  });

  it("fails the run when it fails itself, without the attempt's deltas", async () => {
    const worse = new Error("worse");
    const error = await failureOf(
      chain({ a: [writesThenFails, { onError: throws(worse) }] }).run({}),
    );
    expect(error).toMatchObject({ code: "NODE_FAILED", cause: worse, state: { log: [] } });
    expect(error.message).toMatch(/^The onError of node "a"/);
  });

  it("is not asked about the run's own timeout", () => {
    const onError = vi.fn();
    const graph = chain({ a: [() => NEVER, { onError, retry: { count: 1 } }] }, { timeout: 5 });
    expect(virtually(graph.run$({})).error).toMatchObject({ code: "TIMEOUT", node: "a" });
    expect(onError).not.toHaveBeenCalled();
  });
});

describe("concurrency", () => {
  const lastIsFastest = ({ item }) => timer(10 - item).pipe(map(() => ({ log: [`${item}`] })));
  const inItemOrder = ["a", "0", "1", "2", "3", "4", "j"];

  it.each([
    [1, 40],
    [2, 23],
    [undefined, 10],
  ])(
    "of %s runs every item of a fan-out, keeps their order and joins once",
    (concurrency, frame) => {
      const expected = { frame, last: { log: inItemOrder } };
      expect(virtually(fanOut(5, lastIsFastest).run$({}, { concurrency }))).toMatchObject(expected);
      expect(virtually(fanOut(5, [lastIsFastest, { concurrency }]).run$({}))).toMatchObject(
        expected,
      );
    },
  );

  it("lets steps in as they came, with a flat stack", async () => {
    const started = [];
    const w = ({ item }) => (started.push(item) === 1 ? tick() : undefined);
    await fanOut(10_000, w, { concurrency: 1 }).run({});
    expect(started).toEqual([...Array(10_000).keys()]);
  });

  it("keeps a step's place through its retry delays", () => {
    const graph = parallel({
      a: [failsUntil(2), { retry: { count: 1, delay: 10 } }],
      b: logsAfter(1),
    });
    expect(virtually(graph.run$({}, { concurrency: 1 })).frame).toBe(11);
  });

  it("gives no place of the run's to a step that waits for its node's", () => {
    const w = chain({ slow: [logsAfter(10), { concurrency: 1 }] });
    const graph = parallel({
      many: fanOut(3, w),
      other: chain({ x: logsAfter(15), y: logsAfter(15) }),
    });
    expect(virtually(graph.run$({}, { concurrency: 2 })).frame).toBe(30);
  });

  it("is counted for each run apart", () => {
    const graph = chain({ a: [logsAfter(10), { concurrency: 1 }] }, { concurrency: 1 });
    expect(virtually(of({}, {}).pipe(graph.operator({ mode: "merge" }))).frame).toBe(10);
  });
});

describe("a run's limits", () => {
  it("allow exactly maxTurns steps, and a run's option overrides build's", async () => {
    const graph = chain({ a: logs, b: logs, c: logs }, { maxTurns: 2 });
    const error = await failureOf(graph.run({}));
    expect(error).toMatchObject({ code: "MAX_TURNS", node: "c", state: { log: ["a", "b"] } });
    expect((await graph.run({}, { maxTurns: 3 })).log).toHaveLength(3);
  });

  it("can lift build's timeout and concurrency", () => {
    const graph = parallel({ b: logsAfter(9), c: logsAfter(9) }, { timeout: 5, concurrency: 1 });
    const seen = virtually(graph.run$({}, { timeout: Infinity, concurrency: Infinity }));
    expect(seen).toMatchObject({ frame: 9, error: undefined });
  });

  // Far more than fits in the timeout, and few enough for a broken check to end in a failed test.
  const flood = () => range(0, 1e6).pipe(map(() => ({ total: 1 })));

  it.each([
    ["a loop of synchronous nodes", endless(() => {}, { maxTurns: 5e6 })],
    ["such a loop in a subgraph", chain({ child: endless(() => {}, { maxTurns: 5e6 }) })],
    ["retries without a delay", chain({ a: [throws(boom), { retry: { count: 1e6 } }] })],
    ["a synchronous stream", chain({ a: flood })],
    [
      "a loop of Observables over promises",
      endless(() => defer(async () => {}), { maxTurns: 2e6 }),
    ],
  ])("time out %s", async (_, graph) => {
    const error = await failureOf(graph.run({}, { timeout: 20, maxTurns: Infinity }));
    expect(error.code).toBe("TIMEOUT");
  });

  it.each([
    ["stream", flood],
    ["subgraph", endless(() => {}, { maxTurns: 5e6 })],
  ])("let a node's timeout stop a synchronous %s, and the branch go on", async (_, body) => {
    const a = [body, { timeout: 20, onError: ({ code }) => ({ title: code }) }];
    const state = await chain({ a, b: logs }, { maxTurns: Infinity }).run({});
    expect(state).toMatchObject({ title: "TIMEOUT", total: 0, log: ["b"] });
  });

  async function* chatter() {
    for (let n = 0; n < 2e6; n++) yield;
  }

  it.each([
    ["a loop of instant promises", endless(async () => {}, { maxTurns: 2e6 })],
    ["an instant async generator", chain({ a: chatter })],
    ["instant rejections", chain({ a: [() => Promise.reject(boom), { retry: { count: 1e6 } }] })],
  ])("let timers and I/O through %s", async (_, graph) => {
    const controller = new AbortController();
    setTimeout(() => setImmediate(() => controller.abort()), 30);
    expect((await failureOf(graph.run({}, { signal: controller.signal }))).code).toBe("ABORTED");
  });
});
