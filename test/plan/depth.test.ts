import { lanes } from "rxfabric/testing";
import { NEVER, lastValueFrom } from "rxjs";
import { describe, expect, it } from "vitest";
import { chain, failureOf, logs, recovers, recording, throws, virtually } from "../engine/kit.js";

const DEEPEST = 1000;

/** `leaf` inside `depth` subgraph nodes. */
function tower(leaf, depth = DEEPEST, options = {}) {
  let graph = chain({ leaf });
  for (let level = 0; level < depth; level++) graph = chain({ sub: [graph, options] });
  return graph;
}

describe("subgraphs too deep", () => {
  const refusal = expect.objectContaining({
    code: "INVALID_GRAPH",
    message: expect.stringMatching(/"sub".*more than 1000 deep/),
  });

  it("are refused by build()", () => {
    expect(() => tower(logs, DEEPEST + 1)).toThrow(refusal);
  });

  it("are refused by withNodes()", () => {
    expect(() => chain({ sub: logs }).withNodes({ sub: tower(logs) })).toThrow(refusal);
  });
});

describe("subgraphs as deep as is allowed", () => {
  it.each([
    ["a synchronous node", logs],
    ["a promise", async (state, ctx) => logs(state, ctx)],
    ["a question", async (_, { interrupt }) => ({ log: [await interrupt()] })],
  ])("give the result of %s, live too", async (_, leaf) => {
    const states$ = tower(leaf).states$({}, { onInterrupt: () => "leaf" });
    expect((await lastValueFrom(states$)).log).toEqual(["leaf"]);
  });

  const EVERY_OPTION = {
    use: [(_, next) => next()],
    timeout: 600_000,
    retry: { count: 0 },
    concurrency: 1,
  };

  describe.each([
    ["bare", {}],
    ["with every option", EVERY_OPTION],
  ])("%s", (_, options) => {
    it("succeed", async () => {
      expect((await tower(logs, DEEPEST, options).run({})).log).toEqual(["leaf"]);
    });

    it("fail with the node's error, and the state so far", async () => {
      async function* leaf() {
        yield { log: ["so far"] };
        throw new Error("boom");
      }
      const error = await failureOf(tower(leaf, DEEPEST, options).run({}));
      expect(error).toMatchObject({ code: "NODE_FAILED", node: "leaf" });
      expect(error.path).toHaveLength(DEEPEST);
      expect(error.state.log).toEqual(["so far"]);
    });

    it("time out, and stop the node", () => {
      let signal;
      const graph = tower((_, ctx) => ((signal = ctx.signal), NEVER), DEEPEST, options);
      expect(virtually(graph.run$({}, { timeout: 5 })).error.code).toBe("TIMEOUT");
      expect(signal.reason.code).toBe("TIMEOUT");
    });

    it("are cancelled", () => {
      const { onEvent, events } = recording();
      tower(() => NEVER, DEEPEST, options)
        .run$({}, { onEvent })
        .subscribe()
        .unsubscribe();
      expect(events.at(-1)).toMatchObject({ type: "run-end", status: "cancelled" });
    });
  });

  it("are retried from the top", async () => {
    const graph = chain({
      top: [tower(throws("no"), DEEPEST - 1), { retry: { count: 1 }, onError: recovers }],
    });
    expect((await lastValueFrom(graph.states$({}))).log).toEqual(["top"]);
  });

  it("are described and drawn", () => {
    const graph = tower(logs);
    expect(JSON.stringify(graph.describe())).toContain('"leaf"');
    expect(graph.toMermaid()).toContain("sub");
  });

  it("have lanes", () => {
    expect(JSON.stringify(lanes(tower(logs), {}))).toContain("leaf");
  });
});
