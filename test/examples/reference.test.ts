import fc from "fast-check";
import { map, timer } from "rxjs";
import { describe, expect, test } from "vitest";
import { planOf } from "../../src/api/graph.js";
import { inVirtualTime } from "../engine/helpers.js";
import { UUID, asText, results } from "./reference-results.js";

describe.each(Object.entries(results))("the %s example", (name, result) => {
  const load = () => import(`../../examples/reference/${name}.ts`);

  test("gives its result on every run, with fresh ids", async () => {
    const { graph, input } = await load();
    const states = await Promise.all([graph.run(input), graph.run(input), graph.run(input)]);
    for (const state of states) expect(asText(state)).toBe(asText(result));
    expect(new Set(JSON.stringify(states).match(UUID)).size).toBe(3 * result.messages.length);
  });

  test("gives it however long each step takes", async () => {
    const { graph, input } = await load();
    const property = fc.property(fc.infiniteStream(fc.nat(20)), (delays) => {
      const slowed = planOf(graph).nodes.map(({ name, body }) => [
        name,
        (state, ctx) => timer(delays.next().value).pipe(map(() => body(state, ctx))),
      ]);
      const { state } = inVirtualTime(graph.withNodes(Object.fromEntries(slowed)), input);
      expect(asText(state)).toBe(asText(result));
    });
    fc.assert(property, { seed: 1, numRuns: 50 });
  });
});
