import { Subject, of } from "rxjs";
import { describe, expect, test } from "vitest";
import { END, GraphBuilder } from "rxfabric";
import { durable, memoryStore, readRun } from "rxfabric/durable";
import { Log, answering, asks, brief, collect, entriesOf, failureOf, held, setUp } from "../kit.js";
import { opened, until, watching } from "../live/live-kit.js";

/** Emits the letters that are still due. `before` is awaited ahead of each. */
const letters = (text, before = (_letter, _ctx) => {}) => [
  async function* (_state, ctx) {
    for (const letter of text.slice(ctx.emitted)) {
      await before(letter, ctx);
      yield { log: [letter] };
    }
  },
  { each: true },
];

describe("each in a durable run", () => {
  test("commits a delta before its successors start", async () => {
    const stored = [];
    const b = async (_state, { runId }) => {
      const entries = entriesOf(await store.read(runId, 0));
      stored.push(entries.filter(({ type }) => type === "emit").length);
    };
    const { runs, store } = setUp("a>b", {
      a: letters("pq", (letter) => letter === "q" && until(() => expect(stored).toEqual([1]))),
      b,
    });
    await runs.start({});
    expect(stored).toEqual([1, 2]);
  });

  test("goes on from ctx.emitted after a question and a failure, and repeats no branch", async () => {
    let failures = 1;
    const before = async (letter, { interrupt }) => {
      if (letter === "q") await interrupt("go on?");
      if (letter === "r" && failures-- > 0)
        await until(() => expect(calls.join("")).toBe("abab")).then(() =>
          Promise.reject(new Error("no")),
        );
    };
    const { runs, elsewhere, calls, store } = setUp("a>b", { a: letters("pqr", before) });
    const paused = await runs.start({});
    expect(paused.state.log).toEqual(["p", "b"]);
    await failureOf(elsewhere().resume(paused.runId, answering(paused)));
    const { state } = await elsewhere().resume(paused.runId);
    expect([state.log.join(""), calls.join("")]).toEqual(["pbqbrb", "ababab"]);
    const { steps } = await readRun(store, paused.runId);
    expect(
      steps.findLast(({ node }) => node === "a").writes.map(({ delta }) => delta.log[0]),
    ).toEqual(["p", "q", "r"]);
  });

  test("keeps a delta whose router had not decided when the run stopped", async () => {
    let isDown = true;
    const router = async ({ log }) => {
      if (log[0] === "p" && isDown)
        await new Promise((_, reject) => setTimeout(reject, 20, new Error("down")));
      return END;
    };
    const graph = new GraphBuilder(Log)
      .addNode("a", ...letters("pq"))
      .addConditionEdge("a", router, { possibleTargets: [END] })
      .setEntryPoint("a")
      .build();
    const runs = durable(graph, { store: memoryStore() });
    const { runId } = await failureOf(runs.start({}));
    isDown = false;
    expect((await runs.resume(runId)).state.log).toEqual(["p", "q"]);
  });

  test("pauses when back-pressure holds it, and all its branches ask", async () => {
    const { runs, elsewhere } = setUp("a>b", { a: letters("x".repeat(1001)), b: asks });
    const first = await runs.start({});
    const second = await elsewhere().resume(first.runId, answering(first));
    expect([first.interrupts.length, second.interrupts.length]).toEqual([1000, 1]);
  });

  test("is told as a plain run is, and can be forked at a delta", async () => {
    const a = [
      (_state, { emitted }) =>
        of(...["p", "q"].slice(emitted).map((letter) => ({ log: [letter] }))),
      { each: true },
    ];
    const { runs, graph } = setUp("a>b", { a });
    const { runId } = await runs.start({});
    expect(brief(await collect(runs.events$(runId)))).toEqual(
      brief(await collect(graph.events$({}))),
    );
    const history = await runs.history(runId);
    expect(history.map(({ node, state }) => `${node} ${state.log}`)).toEqual([
      "start ",
      "a p",
      "a q",
      "a ",
      "b p,b",
      "b q,b",
    ]);
    const fork = (at) =>
      runs.fork(runId, { afterStep: history[at].stepId, update: { log: ["!"] } });
    expect((await fork(1)).state.log.join("")).toBe("p!bqb");
    expect((await failureOf(fork(3))).code).toBe("INVALID_OPTION");
  });

  test("gives GRAPH_MISMATCH if the node has gained or lost the option", async () => {
    const [body, options] = letters("p");
    for (const [before, after, word] of [
      [options, {}, "lost"],
      [{}, options, "gained"],
    ]) {
      const { runs, store } = setUp("a>b", { a: [body, before], b: asks });
      const paused = await runs.start({});
      const changed = setUp("a>b", { a: [body, after], b: asks }, { store });
      const error = await failureOf(changed.runs.resume(paused.runId, answering(paused)));
      expect([error.code, error.message]).toEqual([
        "GRAPH_MISMATCH",
        expect.stringContaining(`has ${word} the option each`),
      ]);
    }
  });

  test("shows no delta twice to a watcher, early or late", async () => {
    const deltas$ = new Subject();
    const { graph } = setUp("a", { a: [() => deltas$, { each: true }] });
    const runs = opened(graph);
    const runId = await runs.submit({});
    const watch = () => [watching(runs.progress$(runId)), collect(runs.watch$(runId))];
    const early = watch();
    await until(() => expect(deltas$.observed).toBe(true));
    deltas$.next({ log: ["p"] });
    await until(() => expect(early[0].last.state.log).toEqual(["p"]));
    const late = watch();
    deltas$.next({ log: ["q"] });
    deltas$.complete();
    for (const [progress, events] of [early, late]) {
      await progress.reaches("done");
      for (const { state } of progress.values)
        expect(["", "p", "pq"]).toContain(state.log.join(""));
      expect((await events).flatMap(({ delta }) => delta?.log ?? [])).toEqual(["p", "q"]);
    }
  });

  test("shows each delta in progress$, in order, while the stream goes on", async () => {
    const deltas$ = new Subject();
    const slow = held();
    const { graph } = setUp("a>b>c", { a: [() => deltas$, { each: true }], c: slow.node });
    const runs = opened(graph);
    const runId = await runs.submit({});
    const watcher = watching(runs.progress$(runId));
    await until(() => expect(deltas$.observed).toBe(true));
    for (const letter of "pq") deltas$.next({ log: [letter] });
    await until(() => expect(watcher.last.state.log.join("")).toBe("pbqb"));
    await until(() => expect(watcher.last.running).toEqual(["a", "c"]));
    deltas$.complete();
    slow.release();
    await watcher.reaches("done");
    expect(watcher.last.state.log.join("")).toBe("pbcqbc");
  });
});
