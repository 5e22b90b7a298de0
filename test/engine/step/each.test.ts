import fc from "fast-check";
import { NEVER, from, map, of, take, timer } from "rxjs";
import { describe, expect, test } from "vitest";
import { END, GraphBuilder, START, cache, extendMessage, limit } from "rxfabric";
import { drawGraph, drawRun } from "rxfabric/draw";
import * as model from "../../state/model.js";
import {
  EveryKind,
  anAction,
  asDelta,
  essence,
  search,
  writesOf,
} from "../../state/random-writes.js";
import {
  State,
  chain,
  contents,
  failureOf,
  fakeClock,
  logs,
  recording,
  timed,
  virtually,
  wait,
} from "../kit.js";

const each = (node, options = {}) => [node, { each: true, ...options }];

const letters =
  (text) =>
  (_state, { emitted }) =>
    from(text.slice(emitted)).pipe(map((letter) => ({ log: [letter] })));

const shout = ({ log }) => ({ log: [log.at(-1).toUpperCase()] });

/** An async iterable of `count` items, that knows how many it has given. */
function counter(count) {
  const source = async function* () {
    while (source.pulled < count) yield { item: source.pulled++, total: 1 };
  };
  return Object.assign(source, { pulled: 0 });
}

describe("each", () => {
  test("takes a single delta, and passes over nothing", async () => {
    const run = async (a) => (await chain({ a: each(a), b: logs }).run({})).log.join("");
    expect(await run(logs)).toBe("ab");
    expect(await run(async () => {})).toBe("");
    expect(await run(() => of(null, {}, undefined, {}))).toBe("bb");
  });

  test("works in a subgraph, and in a stream's own branches", async () => {
    const inner = chain({ y: each(letters("xy")), shout });
    const graph = chain({ a: each(letters("12")), inner, b: logs });
    expect((await graph.run({})).log.join("")).toBe("1xXyYb2xXyYb");
  });

  test("works in a loop", async () => {
    const graph = new GraphBuilder(State)
      .addNode("a", letters("pq"), { each: true })
      .addNode("join", () => ({ total: 1 }), { actionMode: "settled" })
      .addEdge("a", "join")
      .addConditionEdge("join", ({ total }) => (total < 3 ? "a" : END), {
        possibleTargets: ["a", END],
      })
      .setEntryPoint("a")
      .build();
    expect((await graph.run({})).log.join("")).toBe("pqpqpq");
  });

  test("gives each branch a step id of its own, whatever the timing and the attempt", async () => {
    const idsOf = async (a) =>
      (await chain({ a, b: (_state, { stepId }) => ({ log: [stepId] }) }).run({})).log;
    const flaky = async function* (_state, { emitted }) {
      yield {};
      if (emitted < 2) throw new Error("no");
    };
    const ids = await idsOf(each(() => of({}, {}, {})));
    expect(new Set(ids).size).toBe(3);
    expect(await idsOf(each(flaky, { retry: { count: 2 } }))).toEqual(ids);
  });

  test("joins the pieces of one message in order", async () => {
    const a = () =>
      from(["One. ", "Two."]).pipe(map((text) => ({ messages: extendMessage("m", text) })));
    expect(contents(await chain({ a: each(a), b: logs }).run({}))).toEqual(["One. Two."]);
  });

  test.each([3, 1000])(
    "joins %i pieces after a filter has rewritten the messages",
    async (size) => {
      const pieces = Array.from({ length: size }, (_, index) => `${index} `);
      const deltas = pieces.map((piece) => ({ messages: extendMessage("m", piece) }));
      const graph = new GraphBuilder(State)
        .addNode("write", () => from(deltas), { each: true })
        .addEdge(START, "write", { stateFilter: (draft) => void draft.messages.shift() })
        .build({ maxTurns: Infinity });
      const messages = ["old", "new"].map((content) => ({ role: "user", content }));
      const state = await graph.run({ messages });
      expect(state.messages.map(({ content }) => content)).toEqual(["new", pieces.join("")]);
    },
  );

  test("fails the attempt for an invalid delta, and the run for a failed router", async () => {
    const bad = await failureOf(chain({ a: each(() => of({ log: ["a"] }, { log: 1 })) }).run({}));
    expect([bad.code, bad.node, bad.state.log]).toEqual(["INVALID_UPDATE", "a", ["a"]]);
    const routed = new GraphBuilder(State)
      .addNode("a", letters("pq"), { each: true, onError: logs })
      .addConditionEdge("a", () => "nowhere", { possibleTargets: [END] })
      .setEntryPoint("a");
    expect((await failureOf(routed.build().run({}))).code).toBe("INVALID_ROUTE");
  });

  test("is refused on a subgraph, and as anything but a boolean", () => {
    const refusal = (message) =>
      expect.objectContaining({ code: "INVALID_GRAPH", message: expect.stringContaining(message) });
    expect(() => chain({ a: each(chain({ b: logs })) })).toThrow(
      refusal('Node "a": a subgraph has one result'),
    );
    expect(() => chain({ a: [logs, { each: 1 }] })).toThrow(refusal("each"));
  });

  test("does not let cache keep the rest of a stream as the whole", async () => {
    let failures = 1;
    const a = async function* (_state, { emitted }) {
      if (emitted === 0) yield { log: ["p"] };
      if (failures-- > 0) throw new Error("no");
      yield { log: ["q"] };
    };
    const graph = chain({ a: each(a, { retry: { count: 1 }, use: [cache({ key: () => "k" })] }) });
    for (let run = 0; run < 3; run++) expect((await graph.run({})).log).toEqual(["p", "q"]);
  });

  test("shows in the description, Mermaid and pictures", async () => {
    const graph = chain({ a: each(letters("pq")), b: each(logs, { actionMode: "all" }), c: logs });
    expect(graph.describe().nodes.map(({ each }) => each)).toEqual([true, true, undefined]);
    expect(graph.toMermaid()).toContain('a("a, each")');
    const { events, onEvent } = recording();
    await graph.run({}, { onEvent });
    for (const picture of [drawGraph(graph), drawRun(graph, events)]) {
      expect(picture).toContain(">each<");
      expect(picture).toContain(">all, each<");
    }
  });
});

describe("back-pressure", () => {
  test("pulls an async iterable only while fewer than 1,000 branches are at work or in line", async () => {
    fakeClock();
    const source = counter(2500);
    const pulledAt = [];
    for (const ms of [5, 15, 25]) setTimeout(() => pulledAt.push(source.pulled), ms);
    const slow = () => wait(10);
    const { value } = await timed(chain({ source: each(source, { timeout: 5 }), slow }).run({}));
    expect([pulledAt, value.total]).toEqual([[1000, 2000, 2500], 2500]);
  });

  test("does not count the branches that wait at a join", async () => {
    const graph = chain({ source: each(counter(1500)), join: [logs, { actionMode: "settled" }] });
    expect((await graph.run({})).total).toBe(1500);
  });

  test("gives up the step's place, which its branches need", async () => {
    for (const options of [{ concurrency: 1 }, { use: [limit({ concurrency: 1 })] }]) {
      const graph = chain({ source: each(counter(1200)), b: () => ({ total: 1 }) }, options);
      expect((await graph.run({})).total).toBe(2400);
    }
  });

  test("closes an iterable that is held back, when the run is cancelled", async () => {
    fakeClock();
    let isClosed = false;
    const source = async function* () {
      try {
        for (;;) yield {};
      } finally {
        isClosed = true;
      }
    };
    const { error } = await timed(
      chain({ source: each(source), b: () => NEVER }, { timeout: 9 }).run({}),
    );
    expect([error.code, isClosed]).toEqual(["TIMEOUT", true]);
  });
});

test("a long stream, merged piece by piece under any timing, gives what one merge in order would", () => {
  const actions = fc.array(
    anAction.filter(({ op }) => op !== "stream"),
    { minLength: 1, maxLength: 5 },
  );
  const delays = fc.array(fc.constantFrom(0, 1, 3, 90, 400), { minLength: 1, maxLength: 7 });
  const property = fc.property(actions, actions, delays, (first, second, delays) => {
    const items = Array.from({ length: 700 }, (_, at) => at);
    const start = model.stateOf(model.emptyBranch);
    const writeOf = (list, node, at) =>
      writesOf(list[at % list.length], start, { tag: `${node}${at}`, id: `${node}${at}`, node })[0];
    const takesDetour = (at) => at % 3 === 1;
    const later = (ms, delta) => (ms === 0 ? of(delta) : timer(ms).pipe(map(() => delta)));
    const graph = new GraphBuilder(EveryKind)
      .addNode(
        "a",
        () =>
          timer(0, 1).pipe(
            take(items.length),
            map((at) => ({ ...asDelta(writeOf(first, "a", at)), laps: at })),
          ),
        { each: true },
      )
      .addNode("b", ({ laps }) =>
        later(delays[laps % delays.length], asDelta(writeOf(second, "b", laps))),
      )
      .addConditionEdge("a", ({ laps }) => (takesDetour(laps) ? "b" : END), {
        possibleTargets: ["b", END],
      })
      .addEdge(START, "a")
      .build();
    const branches = items.map((at) =>
      [
        writeOf(first, "a", at),
        { field: "laps", value: at },
        ...(takesDetour(at) ? [writeOf(second, "b", at)] : []),
      ].reduce(model.write, model.emptyBranch),
    );
    const expected = { ...model.stateOf(model.merge(branches)), item: 0 };
    expect(essence(virtually(graph.run$({})).last)).toEqual(essence(expected));
  });
  fc.assert(property, search(25));
});
