import fc from "fast-check";
import { GraphBuilder, END, START } from "rxfabric";
import { explore } from "rxfabric/testing";
import { expect, it } from "vitest";
import { State, logs, sleep } from "./kit.js";

const aNode = fc.record({
  /** Which of the earlier nodes it waits for. */
  after: fc.array(fc.boolean(), { minLength: 4, maxLength: 4 }),
  takes: fc.constantFrom(0, 0, 10, 25),
  extra: fc.constantFrom("", "", "", "router", "answer"),
});

const shapes = fc
  .array(aNode, { minLength: 2, maxLength: 5 })
  .map((nodes) =>
    nodes.map(({ after, takes, extra }, at) => ({
      name: `n${at}`,
      parents: after.slice(0, at).flatMap((isParent, other) => (isParent ? [`n${other}`] : [])),
      takes,
      extra,
    })),
  )
  .filter((nodes) => ordersOf(nodes).length <= 40);

function graphOf(nodes) {
  const builder = new GraphBuilder(State);
  for (const { name, parents, takes, extra } of nodes) {
    const body = async (state, ctx) => {
      if (extra === "answer") await ctx.interrupt("Go on?");
      if (takes > 0) await sleep(takes);
      return logs(state, ctx);
    };
    builder.addNode(name, body, { actionMode: "all" });
    if (parents.length === 0) builder.addEdge(START, name);
  }
  for (const { name, extra, takes } of nodes) {
    const children = nodes.filter(({ parents }) => parents.includes(name)).map(({ name }) => name);
    if (extra === "router") {
      const targets = children.length > 0 ? children : [END];
      const router = () => sleep(takes).then(() => targets);
      builder.addConditionEdge(name, router, { possibleTargets: targets });
    } else for (const child of children) builder.addEdge(name, child);
  }
  return builder.build();
}

/** Every order of the events in which each comes after those that it needs. */
function ordersOf(nodes) {
  const eventsOf = ({ name, extra }) =>
    ({ router: [name, `${name} (router)`], answer: [`${name} (answer)`, name] })[extra] ?? [name];
  const lastOf = (name) => eventsOf(nodes.find((node) => node.name === name)).at(-1);
  const needs = nodes.flatMap((node) =>
    eventsOf(node).map((event, at, own) => [
      event,
      at > 0 ? [own[at - 1]] : node.parents.map(lastOf),
    ]),
  );
  const from = (done) =>
    done.length === needs.length
      ? [done.join(", ")]
      : needs
          .filter(
            ([event, before]) => !done.includes(event) && before.every((e) => done.includes(e)),
          )
          .flatMap(([event]) => from([...done, event]));
  return from([]);
}

it("visits exactly the orders that a plain enumeration gives, each once", async () => {
  const visitsAll = fc.asyncProperty(shapes, async (nodes) => {
    const visited = [];
    const check = ({ order, state }) => {
      visited.push(order.join(", "));
      return state.log.length === nodes.length;
    };
    const result = await explore(
      graphOf(nodes),
      {},
      { faults: ["order"], onInterrupt: () => 1, check },
    );
    expect(visited.sort()).toEqual(ordersOf(nodes).sort());
    expect(result).toEqual({ runs: visited.length, complete: true, failures: [] });
  });
  await fc.assert(visitsAll, { numRuns: 30, seed: 1 });
}, 120_000);
