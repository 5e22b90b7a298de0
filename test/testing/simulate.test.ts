import { AsyncLocalStorage } from "node:async_hooks";
import { pbkdf2, randomBytes, subtle } from "node:crypto";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { setTimeout as delay } from "node:timers/promises";
import { promisify } from "node:util";
import { END, GraphBuilder, extendMessage, limit } from "rxfabric";
import { lanes, simulate } from "rxfabric/testing";
import { NEVER, interval, map, timer } from "rxjs";
import { TestScheduler } from "rxjs/testing";
import { afterEach, describe, expect, it, onTestFinished, vi } from "vitest";
import {
  State,
  chain,
  contents,
  endless,
  failureOf,
  fanOut,
  logs,
  logsAfter,
  parallel,
  throws,
} from "../engine/kit.js";
import { DAY, answers, flaky, sleep, takes } from "./kit.js";

const timers = () => [
  setTimeout,
  clearTimeout,
  setInterval,
  clearInterval,
  setImmediate,
  clearImmediate,
  Date,
  performance,
  performance.now,
  AbortSignal.timeout,
  delay,
];
const REAL = timers();
afterEach(() => timers().forEach((now, index) => expect(now).toBe(REAL[index])));

const asks = async (_, ctx) => ({ log: [await ctx.interrupt("ok?", { key: "ok" })] });
const hangs = () => new Promise(() => {});
const routedBy = (router, a = logs) =>
  new GraphBuilder(State)
    .addNode("a", a)
    .addConditionEdge("a", router, { possibleTargets: [END] })
    .setEntryPoint("a")
    .build();

describe("simulate", () => {
  it("runs timeouts, backoff, a question and a sleep of days", async () => {
    const graph = chain({
      think: [
        (state, ctx) => (ctx.attempt === 1 ? hangs() : flaky(2, 800)(state, ctx)),
        { timeout: 30_000, retry: { count: 3, delay: (attempt) => 1000 * 2 ** attempt } },
      ],
      approve: asks,
      cool: (_, ctx) => ctx.sleep(3 * DAY),
    });
    const result = await simulate(graph, {}, { onInterrupt: answers("yes", 5) });
    expect(result.lanes).toEqual({
      think: "^ 29999ms r 2799ms r 4799ms |",
      approve: "37600ms (^?)....|",
      cool: "37605ms (^?) .259199999ms. |",
    });
    expect(result).toMatchObject({
      status: "done",
      error: undefined,
      duration: 37_605 + 3 * DAY,
      state: { log: ["think", "yes"] },
    });
    expect(result.events.at(-1).time - result.events[0].time).toBe(result.duration);
  });

  it.each([
    ["setTimeout", () => sleep(50)],
    ["timers/promises", () => delay(50)],
    ["RxJS", logsAfter(50)],
    [
      "setInterval",
      () =>
        new Promise((done) => {
          let n = 0;
          const id = setInterval(() => ++n === 5 && done(clearInterval(id)), 10);
        }),
    ],
    [
      "setImmediate and nextTick",
      async () => (await new Promise(setImmediate), await new Promise(process.nextTick), sleep(50)),
    ],
    [
      "a timer of 0 ms in a timer",
      () => new Promise((done) => setTimeout(() => setTimeout(done), 50)),
    ],
    [
      "AbortSignal.timeout",
      () => new Promise((done) => (AbortSignal.timeout(50).onabort = () => done())),
    ],
    [
      "Date",
      async () => {
        for (const start = Date.now(); new Date() - start < 50;) await sleep(10);
      },
    ],
    [
      "performance.now",
      async () => {
        for (const start = performance.now(); performance.now() - start < 50;) await sleep(10);
      },
    ],
    [
      "a Response",
      async () =>
        void (await new Response(
          new ReadableStream({ start: (c) => sleep(50).then(() => c.close()) }),
        ).text()),
    ],
  ])("drives %s", async (_, a) => {
    expect((await simulate(chain({ a: [a, { timeout: 99 }] }), {})).lanes).toEqual({
      a: "^ 49ms |",
    });
  });

  it.each([
    ["a digest", () => subtle.digest("SHA-256", new Uint8Array(5e6))],
    ["a key", () => promisify(pbkdf2)("secret", "salt", 20_000, 8, "sha256")],
    [
      "a failure",
      () =>
        subtle
          .importKey("raw", new Uint8Array(16), "AES-GCM", false, ["decrypt"])
          .then((key) =>
            subtle.decrypt({ name: "AES-GCM", iv: new Uint8Array(12) }, key, new Uint8Array(32)),
          )
          .catch(() => {}),
    ],
    ["something synchronous", () => randomBytes(8)],
  ])("lets Node's thread pool compute %s in no virtual time", async (_, compute) => {
    const a = async () => void (await compute(), await sleep(5));
    const run = await simulate(chain({ a: [a, { timeout: 100 }] }), {});
    expect([run.status, run.duration]).toEqual(["done", 5]);
  });

  it("drives generators, async routers and middleware", async () => {
    async function* talk() {
      for (let n = 0; n < 100; n++) yield (await sleep(10), { messages: extendMessage("m", "x") });
    }
    const { state, duration } = await simulate(
      routedBy(() => sleep(7).then(() => END), talk),
      {},
    );
    expect([contents(state), duration]).toEqual([["x".repeat(100)], 1007]);
    const use = [limit({ rate: { count: 2, per: 60_000 } })];
    expect((await simulate(fanOut(5, [takes(1), { use }]), {})).duration).toBe(120_001);
  });

  it("gives the lanes that lanes() does, where that can", async () => {
    const child = [
      chain({ x: () => NEVER }),
      { timeout: 2, retry: { count: 1, delay: 1 }, onError: () => {} },
    ];
    const graph = chain({ child, z: fanOut(3, logsAfter(2), { concurrency: 2 }) });
    expect((await simulate(graph, {})).lanes).toEqual(lanes(graph, {}));
  });

  it("shows a step at work before and after its waits, also in onError", async () => {
    const a = async (state, ctx) => (await sleep(2), await ctx.waitFor("go"), takes(3)(state, ctx));
    const b = [throws(new Error("no")), { onError: (_error, _state, ctx) => ctx.sleep(3) }];
    const notices = timer(6).pipe(map(() => ({ name: "go" })));
    expect((await simulate(parallel({ a, b }), {}, { notices })).lanes).toEqual({
      a: "^-?...---|",
      b: "(^#?)..|",
    });
    const long = async (_, ctx) => (await ctx.sleep(20), sleep(20));
    expect((await simulate(chain({ long }), {})).lanes).toEqual({ long: "(^?) .19ms. 20ms |" });
  });

  it("shows dots only while all of a lane's steps wait", async () => {
    const w = ({ item }, ctx) => (item === 0 ? ctx.sleep(6) : sleep(3));
    expect((await simulate(fanOut(2, w), {})).lanes.w).toBe("(^^?)--|..|");
  });

  it("gives a failed run as a result", async () => {
    const result = await simulate(parallel({ ok: takes(1), bad: flaky(1, 3), slow: takes(9) }), {});
    expect(result).toMatchObject({
      status: "failed",
      error: { code: "NODE_FAILED", node: "bad" },
      state: { log: ["ok"] },
      duration: 3,
      lanes: { ok: "^|", bad: "^--#", slow: "^--!", end: "---#" },
    });
    expect((await simulate(chain({ asks }), {})).error.code).toBe("UNANSWERED_INTERRUPT");
  });

  it("cuts a run at until", async () => {
    const cut = (a) => simulate(chain({ a }), {}, { until: 3 });
    for (const a of [hangs, takes(4), takes(DAY)]) {
      expect(await cut(a)).toMatchObject({
        status: "cancelled",
        duration: 3,
        lanes: { a: "^--!", end: "---!" },
      });
    }
    expect((await cut(takes(3))).status).toBe("done");
  });

  it("starts its clock at now", async () => {
    const a = async (_, ctx) => (
      await ctx.sleep(new Date("2031-01-01")),
      { title: new Date().toISOString() }
    );
    const { state, duration } = await simulate(chain({ a }), {}, { now: new Date("2030-01-01") });
    expect([state.title, duration]).toEqual(["2031-01-01T00:00:00.000Z", 365 * DAY]);
  });

  it("keeps the async context of the caller, and of whoever set a timer", async () => {
    const storage = new AsyncLocalStorage();
    const a = () =>
      new Promise((done) =>
        storage.run(`${storage.getStore()}!`, () =>
          setTimeout(() => done({ title: storage.getStore() }), 5),
        ),
      );
    const { state } = await storage.run("caller", () => simulate(chain({ a }), {}));
    expect(state.title).toBe("caller!");
  });
});

describe("what simulate refuses", () => {
  it.each([
    ["a stream that ticks for ever", chain({ a: () => interval(1).pipe(map(() => {})) })],
    ["a loop in time", endless(takes(1))],
    ["a loop of promises", endless(async () => {})],
    ["a synchronous loop", endless(() => {})],
    [
      "a generator with no end",
      chain({
        async *a() {
          for (;;) yield { total: 1 };
        },
      }),
    ],
  ])("ends %s", async (_, graph) => {
    expect(await failureOf(simulate(graph, {}, { maxEvents: 500 }))).toMatchObject({
      code: "LIMIT_EXCEEDED",
      message: expect.stringMatching(/has not ended after 500 .*until/),
    });
  });

  it("has a limit by default", async () => {
    await expect(
      simulate(
        endless(() => {}),
        {},
      ),
    ).rejects.toThrow("after 100000 events");
  });

  it.each([
    ['node "x" in "child" still waits', chain({ child: chain({ x: hangs }) }), {}],
    ['the router of node "a" still waits', routedBy(hangs), {}],
    ["Let onInterrupt or notices give", chain({ asks }), { onInterrupt: hangs }],
  ])("says that %s", async (text, graph, options) => {
    expect(await failureOf(simulate(graph, {}, options))).toMatchObject({
      code: "INVALID_GRAPH",
      message: expect.stringContaining(text),
    });
  });

  const reads = async () => void (await readFile(import.meta.filename));

  it.each([
    ["a node", parallel({ other: takes(9), a: [reads, { timeout: 5 }] }), 'node "a"'],
    [
      "a generator",
      chain({
        async *a() {
          yield await sleep(1);
          yield await reads();
        },
      }),
      'node "a"',
    ],
    [
      "onError",
      parallel({ other: takes(9), a: [throws(new Error()), { onError: reads }] }),
      'node "a"',
    ],
    ["a router", routedBy(() => reads().then(() => END)), 'the router of node "a"'],
  ])("names real I/O in %s, and lets no timeout hide it", async (_, graph, who) => {
    expect(await failureOf(simulate(graph, {}))).toMatchObject({
      code: "INVALID_GRAPH",
      node: "a",
      message: expect.stringContaining(`${who} waits for real I/O (reading or writing a file)`),
    });
  });

  it("names a fetch, also on an open connection", async () => {
    const server = createServer((_, response) => response.end("hi"));
    await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
    onTestFinished(() => (server.closeAllConnections(), void server.close()));
    const get = async () => ({
      title: await (await fetch(`http://127.0.0.1:${server.address().port}`)).text(),
    });
    await get();
    await sleep(5);
    await expect(simulate(chain({ get: [get, { timeout: 50 }] }), {})).rejects.toThrow(
      'node "get" waits for real I/O (a network request)',
    );
    expect(await get()).toEqual({ title: "hi" });
  });

  it("does not blame a node for the I/O of other code", async () => {
    const reading = (async () => {
      for (let n = 0; n < 20; n++) await reads();
    })();
    expect(
      (
        await simulate(
          chain({ forgets: () => void reads(), all: fanOut(300, takes(5), { concurrency: 1 }) }),
          {},
        )
      ).duration,
    ).toBe(1500);
    await reading;
  });

  it.each([
    ["INVALID_UPDATE", { titel: "" }, {}],
    ["INVALID_OPTION", {}, { until: -1 }],
    ["INVALID_OPTION", {}, { now: new Date(NaN) }],
    ["INVALID_OPTION", {}, { untill: 5 }],
  ])("rejects with %s for %j and %j", async (code, input, options) => {
    await expect(simulate(chain({ logs }), input, options)).rejects.toMatchObject({ code });
  });

  it("rejects with what a timer or onEvent throws", async () => {
    const boom = new Error("boom");
    const a = () => (setTimeout(throws(boom), 1), sleep(5));
    await expect(simulate(chain({ a }), {})).rejects.toBe(boom);
    const onEvent = ({ type }) => type === "run-end" && throws(boom)();
    await expect(simulate(chain({ logs }), {}, { onEvent })).rejects.toBe(boom);
  });
});

describe("the real timers", () => {
  it("let two simulations take turns", async () => {
    const results = await Promise.allSettled(
      [DAY, -1, 7].map((ms) => simulate(chain({ a: ms < 0 ? hangs : takes(ms) }), {})),
    );
    expect(results.map(({ value, reason }) => value?.duration ?? reason.code)).toEqual([
      DAY,
      "INVALID_GRAPH",
      7,
    ]);
  });

  it("serve other code meanwhile", async () => {
    let onStart;
    const fired = vi.fn();
    const outside = new Promise((resolve) => (onStart = resolve)).then(() => [
      setTimeout(fired, 60_000),
      sleep(20),
    ]);
    await simulate(chain({ a: () => (onStart(), sleep(DAY)) }), {});
    const [long, short] = await outside;
    clearTimeout(long);
    await short;
    expect(fired).not.toHaveBeenCalled();
  });

  it("serve code that kept a fake one", async () => {
    let kept;
    await simulate(chain({ a: () => void (kept = setTimeout) }), {});
    expect(await new Promise((resolve) => kept(resolve, 1, "fired"))).toBe("fired");
  });

  it("are needed, so other virtual time is refused", async () => {
    const graph = chain({ logs });
    const inner = await simulate(chain({ a: () => simulate(graph, {}) }), {});
    expect(inner.error.message).toMatch(/cannot run inside another simulation/);
    await expect(new TestScheduler(vi.fn()).run(() => simulate(graph, {}))).rejects.toThrow(
      /outside TestScheduler/,
    );
    vi.useFakeTimers();
    try {
      await expect(simulate(graph, {})).rejects.toThrow(/useRealTimers/);
    } finally {
      vi.useRealTimers();
    }
  });
});
