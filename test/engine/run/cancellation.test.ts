import { getEventListeners } from "node:events";
import { END, GraphBuilder, GraphError, extendMessage } from "rxfabric";
import { NEVER, Observable, Subject, concat, finalize, map, of, range, take, timer } from "rxjs";
import { describe, expect, it, onTestFinished, vi } from "vitest";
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
  recording,
  throws,
  tick,
  unhandledErrors,
  valuesOf,
  virtually,
} from "../kit.js";

const boom = new Error("boom");

/** A node that waits for ever, and tells how it was left. */
function waiter() {
  const seen = { signal: undefined, teardown: vi.fn() };
  const node = (_, { signal }) => {
    seen.signal = signal;
    return NEVER.pipe(finalize(seen.teardown));
  };
  return Object.assign(seen, { node });
}

describe("cancelling", () => {
  it("reaches a node two subgraphs deep, and nothing starts afterwards", async () => {
    const [deep, after] = [waiter(), vi.fn()];
    const graph = chain({
      outer: chain({ inner: chain({ deep: deep.node, after }), after }),
      after,
    });
    const subscription = graph.run$({}).subscribe();
    expect(deep.signal.aborted).toBe(false);
    subscription.unsubscribe();
    expect(deep.signal.aborted).toBe(true);
    expect(deep.teardown).toHaveBeenCalledOnce();
    await tick();
    expect(after).not.toHaveBeenCalled();
  });

  it("keeps the work, streamed tokens included", async () => {
    const controller = new AbortController();
    const a = () => ({ messages: { role: "user", content: "Hi" } });
    const b = () =>
      concat(of("Hel", "lo"), NEVER).pipe(map((text) => ({ messages: extendMessage("m", text) })));
    const run = chain({ a, b }).run({}, { signal: controller.signal });
    controller.abort(boom);
    const error = await failureOf(run);
    expect(error).toBeInstanceOf(GraphError);
    expect(error).toMatchObject({ code: "ABORTED", name: "AbortError", cause: boom });
    expect(contents(error.state)).toEqual(["Hi", "Hello"]);
  });

  it("runs nothing on a signal that is aborted already", async () => {
    const [a, { onEvent, events }] = [vi.fn(), recording()];
    const error = await failureOf(chain({ a }).run({}, { signal: AbortSignal.abort(), onEvent }));
    expect(error.code).toBe("ABORTED");
    expect(a).not.toHaveBeenCalled();
    expect(events).toMatchObject([{ type: "run-end", status: "cancelled" }]);
  });

  it("from inside a node ignores that node's result", async () => {
    const controller = new AbortController();
    const a = () => (controller.abort(), { log: ["late"] });
    const error = await failureOf(chain({ a, b: logs }).run({}, { signal: controller.signal }));
    expect(error.state.log).toEqual([]);
  });

  it("starts none of the steps that wait under a cap", () => {
    const w = vi.fn(() => NEVER);
    fanOut(5, w, { concurrency: 2 }).run$({}).subscribe().unsubscribe();
    expect(w).toHaveBeenCalledTimes(2);
  });

  it("closes an async generator", async () => {
    const closed = vi.fn();
    async function* a() {
      try {
        for (;;) yield { total: 1 };
      } finally {
        closed();
      }
    }
    await valuesOf(chain({ a }).states$({}).pipe(take(3)));
    await vi.waitFor(() => expect(closed).toHaveBeenCalledOnce());
  });

  it("aborts a router that waits", () => {
    const router = waiter();
    const graph = new GraphBuilder(State)
      .addNode("a", logs)
      .addConditionEdge("a", router.node, { possibleTargets: [END] })
      .setEntryPoint("a")
      .build();
    graph.run$({}).subscribe().unsubscribe();
    expect(router.signal.aborted).toBe(true);
    expect(router.teardown).toHaveBeenCalledOnce();
  });

  it("ignores late results and late rejections", async () => {
    const late = [];
    const pending = () => new Promise((resolve, reject) => late.push({ resolve, reject }));
    async function* d() {
      yield await pending();
    }
    const { onEvent, events } = recording();
    const subscription = parallel({ b: pending, c: pending, d }).run$({}, { onEvent }).subscribe();
    await tick();
    subscription.unsubscribe();
    late[0].resolve({ log: ["late"] });
    late[1].reject(boom);
    late[2].reject(boom);
    await tick();
    expect(events.at(-1)).toMatchObject({ type: "run-end", state: { log: [] } });
  });
});

describe("a failure", () => {
  it("aborts its siblings before the caller hears of it, and leaves finished steps alone", () => {
    const [sibling, deep] = [waiter(), waiter()];
    let finished, abortedByThen;
    const done = (_, { signal }) => void (finished = signal);
    const bad = chain({ wait: logsAfter(1), bad: throws(boom) });
    const graph = parallel({ done, sibling: sibling.node, child: chain({ deep: deep.node }), bad });
    const onEvent = ({ type }) => {
      if (type === "run-end")
        abortedByThen = [finished, sibling.signal, deep.signal].map(({ aborted }) => aborted);
    };
    expect(virtually(graph.run$({}, { onEvent })).error.cause).toBe(boom);
    expect(abortedByThen).toEqual([false, true, true]);
  });

  it.each([undefined, null, "text", 0])("may be a thrown %s", async (thrown) => {
    const error = await failureOf(chain({ a: () => Promise.reject(thrown) }).run({}));
    expect(error).toMatchObject({ code: "NODE_FAILED", node: "a", cause: thrown });
  });
});

describe("a teardown that throws", () => {
  const brittle = () => new Observable(() => throws(new Error("teardown")));

  it("does not keep the others from theirs", () => {
    const [other, { onEvent, events }] = [waiter(), recording()];
    parallel({ brittle, other: other.node }).run$({}, { onEvent }).subscribe().unsubscribe();
    expect(other.teardown).toHaveBeenCalledOnce();
    expect(events.at(-1).status).toBe("cancelled");
  });

  it.each([0, 2])("does not stop a retry after %i ms, or onError", (delay) => {
    const options = { timeout: 5, retry: { count: 1, delay }, onError: () => ({ title: "safe" }) };
    const seen = virtually(chain({ a: [brittle, options] }).run$({}));
    expect(seen).toMatchObject({ frame: 10 + delay, last: { title: "safe" } });
  });

  it("does not stop a subgraph's onError", () => {
    const child = [
      parallel({ brittle, bad: throws(boom) }),
      { onError: () => ({ title: "safe" }) },
    ];
    expect(virtually(chain({ child }).run$({})).last.title).toBe("safe");
  });

  it.each([
    ["at once", () => of({ title: "t" })],
    ["later", () => timer(1).pipe(map(() => ({ title: "t" })))],
  ])("does not undo a step that has ended %s", async (_, source) => {
    const a = async () => source().pipe(finalize(throws(boom)));
    expect(await chain({ a, b: logs }).run({})).toMatchObject({ title: "t", log: ["b"] });
  });

  it("does not undo a router's answer", () => {
    const router = () =>
      concat(timer(1), NEVER).pipe(
        map(() => END),
        finalize(throws(boom)),
      );
    const graph = new GraphBuilder(State)
      .addNode("a", logs)
      .addConditionEdge("a", router, { possibleTargets: [END] })
      .addNode("b", logsAfter(5))
      .addEdge("a", "b")
      .setEntryPoint("a")
      .build();
    expect(virtually(graph.run$({})).last.log).toEqual(["a", "b"]);
  });
});

describe("a run that has ended", () => {
  function fakeClockAndSignal() {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    return new AbortController();
  }

  const endings = {
    finishing: ({ finish$ }) => finish$.complete(),
    failing: ({ finish$ }) => finish$.error(boom),
    "an abort": ({ controller }) => controller.abort(),
    unsubscription: ({ subscription }) => subscription.unsubscribe(),
    "its timeout": () => vi.advanceTimersByTime(1000),
  };

  it.each(Object.keys(endings))("by %s leaves no timer, subscription or listener", (ending) => {
    const [finish$, controller, { onEvent, of }] = [
      new Subject(),
      fakeClockAndSignal(),
      recording(),
    ];
    const child = chain({ x: [() => finish$, { timeout: 5000 }] }, { timeout: 5000 });
    const retrying = [throws(boom), { retry: { count: 1, delay: 5000 } }];
    const nodes = ending === "finishing" ? { child } : { child, retrying, slow: logsAfter(5000) };
    const subscription = parallel(nodes, { timeout: 1000 })
      .run$({}, { signal: controller.signal, onEvent })
      .subscribe({ error: () => {} });
    const traces = () => [
      vi.getTimerCount() > 0,
      finish$.observed,
      getEventListeners(controller.signal, "abort").length > 0,
    ];

    expect(traces()).toEqual([true, true, true]);
    endings[ending]({ finish$, controller, subscription });
    expect(traces()).toEqual([false, false, false]);
    expect(of("run-end")).toHaveLength(1);
  });

  const stalled = new GraphBuilder(State)
    .addNode("a", logs)
    .addNode("b", logs)
    .addNode("join", logs, { actionMode: "all" })
    .addConditionEdge("a", () => "join", { possibleTargets: ["b", "join"] })
    .addEdge("b", "join")
    .setEntryPoint("a")
    .build();
  const beside = (a) => parallel({ slow: [logsAfter(5000), { timeout: 9000 }], a });

  it.each([
    ["MAX_TURNS", beside(endless(logs)), {}],
    ["STALLED_JOIN", beside(stalled), {}],
    ["UNANSWERED_INTERRUPT", beside((_, { interrupt }) => interrupt()), {}],
    ["TIMEOUT", beside([() => NEVER, { timeout: 1 }]), {}],
    ["INVALID_UPDATE", beside(logs), { titel: "" }],
  ])("in %s leaves no timer or listener", (code, graph, input) => {
    const { signal } = fakeClockAndSignal();
    let error;
    graph
      .run$(input, { signal, timeout: 1000, maxTurns: 9 })
      .subscribe({ error: (thrown) => (error = thrown) });
    vi.advanceTimersByTime(1);
    expect(error.code).toBe(code);
    expect([vi.getTimerCount(), getEventListeners(signal, "abort")]).toEqual([0, []]);
  });

  const unsubscribing = (view) => (graph, options) => {
    const subscription = graph[view]({}, options).subscribe();
    return () => subscription.unsubscribe();
  };

  it.each([
    ...["states$", "progress$", "events$"].map((view) => [view, unsubscribing(view)]),
    [
      "stream",
      async (graph, options) => {
        const events = graph.stream({}, options);
        await events.next();
        return () => events.return();
      },
    ],
    [
      "operator",
      (graph, options) => {
        const subscription = of({}, {}, {})
          .pipe(graph.operator({ mode: "switch", ...options }))
          .subscribe();
        return () => subscription.unsubscribe();
      },
    ],
  ])("by leaving %s leaves no timer, subscription or listener", async (_, start) => {
    const { signal } = fakeClockAndSignal();
    const work$ = new Subject();
    const traces = () => [
      vi.getTimerCount(),
      work$.observed,
      getEventListeners(signal, "abort").length,
    ];
    const leave = await start(chain({ a: () => work$ }), { signal, timeout: 1000 });
    expect(traces()).toEqual([1, true, 1]);
    await leave();
    expect(traces()).toEqual([0, false, 0]);
  });
});

describe("runs of one graph at once", () => {
  it("never see each other's state, events or cancellation", async () => {
    const step = async ({ title }, { context, emit }) => {
      await tick();
      emit(title);
      return { log: [`${title}=${context}`] };
    };
    const graph = fanOut(2, chain({ step }), { concurrency: 1 });
    const runs = Array.from({ length: 1000 }, (_, n) => {
      const [id, controller, { onEvent, of }] = [`${n}`, new AbortController(), recording()];
      const options = { context: id, runId: id, signal: controller.signal, onEvent };
      return {
        id,
        controller,
        of,
        outcome: graph.run({ title: id }, options).catch((error) => error),
      };
    });
    for (const { id, controller } of runs) if (id % 3 === 0) controller.abort();

    for (const { id, of, outcome } of runs) {
      const own = `${id}=${id}`;
      const isAborted = id % 3 === 0;
      expect(await outcome).toMatchObject(
        isAborted ? { code: "ABORTED", runId: id } : { log: ["a", own, own, "j"] },
      );
      expect(of("chunk").map(({ runId, chunk }) => `${runId}=${chunk}`)).toEqual(
        isAborted ? [] : [own, own],
      );
    }
  });
});

describe("a subscriber", () => {
  const graph = fanOut(2, chain({ x: logs }), { concurrency: 1 });
  const finalLog = ["a", "x", "x", "j"];
  const eventCount = virtually(graph.events$({})).values.length;
  const afterTimers = () => new Promise((resolve) => setTimeout(resolve));

  it("that throws is reported by RxJS, and the run goes on", async () => {
    const errors = unhandledErrors();
    const { onEvent, events } = recording();
    graph.states$({}, { onEvent }).subscribe(throws(boom));
    expect(events.at(-1)).toMatchObject({ status: "done", state: { log: finalLog } });
    expect((await graph.run({}, { onEvent: throws(boom) })).log).toEqual(finalLog);
    await afterTimers();
    expect(errors).toEqual(Array(5 + eventCount).fill(boom));
  });

  it.each(["unsubscribes", "aborts"])("that %s at any event gets one run-end, the last", (way) => {
    for (let count = 1; count < eventCount; count++) {
      const [controller, { onEvent, events }] = [new AbortController(), recording()];
      const events$ = graph.events$({}, { onEvent, signal: controller.signal });
      if (way === "unsubscribes") events$.pipe(take(count)).subscribe();
      else
        events$.subscribe({
          next: () => events.length === count && controller.abort(),
          error: () => {},
        });
      expect(events.slice(count)).toMatchObject([{ type: "run-end", status: "cancelled" }]);
    }
  });

  it("to a view gets its run-end last when onEvent aborts", () => {
    const [controller, { onEvent, events }] = [new AbortController(), recording()];
    const aborting = (event) => (onEvent(event), event.type === "delta" && controller.abort());
    const { values, error } = virtually(
      graph.events$({}, { onEvent: aborting, signal: controller.signal }),
    );
    expect(error.code).toBe("ABORTED");
    expect(values.at(-1)).toMatchObject({ type: "run-end", status: "cancelled" });
    expect(events.at(-1)).toBe(values.at(-1));
  });

  it("that unsubscribes at node-start keeps the node from running", () => {
    const a = vi.fn();
    chain({ a }).events$({}).pipe(take(2)).subscribe();
    expect(a).not.toHaveBeenCalled();
  });

  it("may start another run of the same graph at every event", () => {
    const inner = [];
    let last;
    graph.events$({}).subscribe((event) => {
      last = event;
      graph.run$({}).subscribe(({ log }) => inner.push(log));
    });
    expect(inner).toEqual(Array(eventCount).fill(finalLog));
    expect(last.state.log).toEqual(finalLog);
  });

  it("may feed the operator that it listens to", () => {
    const inputs$ = new Subject();
    let total;
    inputs$
      .pipe(chain({ a: () => ({ total: 1 }) }).operator({ carryState: true }))
      .subscribe((state) => {
        if ((total = state.total) < 5000) inputs$.next({});
      });
    inputs$.next({});
    expect(total).toBe(5000);
  });

  it.each([
    ["loop", endless(() => ({ total: 1 }))],
    ["stream", chain({ a: () => range(0, Infinity).pipe(map(() => ({ total: 1 }))) })],
  ])("can leave an endless synchronous %s", async (_, graph) => {
    expect((await valuesOf(graph.states$({}).pipe(take(100)))).at(-1).total).toBe(99);
  });
});
