// Random programs whose nodes take time, fail, ask and sleep.
import fc from "fast-check";
import { GraphBuilder, START, send } from "rxfabric";
import { aBlueprint, programOf } from "../engine/random-graphs.js";
import { EveryKind, asDelta } from "../state/random-writes.js";
import { sleep } from "./kit.js";

const TWISTS = [
  "plain",
  "plain",
  "plain",
  "asks",
  "sleeps",
  "retries",
  "recovers",
  "hangs",
  "nests",
];

export const aTimedBlueprint = fc.record({
  program: aBlueprint,
  twists: fc.array(fc.constantFrom(...TWISTS), { minLength: 8, maxLength: 8 }),
  mayWait: fc.nat(2).map(Boolean),
  /** The node that fails for good, if the program has that many. */
  doomed: fc.nat(30),
  concurrency: fc.constantFrom(Infinity, 1, 2),
  otherConcurrency: fc.constantFrom(Infinity, 1, 2, 3),
});

/** From 1 to 100,000 ms: the same for a step under any cap, and seldom the same for two. */
const timeOf = (id, salt = 0) => 1 + ((parseInt(id.slice(0, 8), 16) + salt * 7919) % 100_000);

export const answerTime = ({ id }) => timeOf(id, 9);
export const answerTo = ({ value }) => `${value}!`;

const OPTIONS = {
  retries: { retry: { count: 2, delay: (attempt) => 500 * attempt } },
  hangs: { retry: { count: 1 }, timeout: 200_000 },
  recovers: {
    onError: (_error, _state, { stepId }) =>
      sleep(timeOf(stepId, 5)).then(() => ({ stack: "recovered" })),
  },
};

/** `onCall` hears of each call of a node. Times and twists depend on nothing but a step's id. */
export function graphFor({ program, twists, mayWait, doomed }, onCall) {
  const nodeOf = (writes, twist) =>
    async function* (state, ctx) {
      const { stepId, attempt } = ctx;
      onCall();
      await sleep(twist === "hangs" && attempt === 1 ? 1e9 : timeOf(stepId, attempt));
      if (twist === "doomed" || twist === "recovers" || (twist === "retries" && attempt < 3))
        throw new Error(twist);
      if (twist === "sleeps") await ctx.sleep(timeOf(stepId, 7));
      if (twist === "asks") yield { stack: await ctx.interrupt(stepId, { key: "ok" }) };
      yield* writes(state, stepId).map(asDelta);
    };

  const nested = (writes) =>
    new GraphBuilder(EveryKind)
      .addNode("work", nodeOf(writes, "retries"), OPTIONS.retries)
      .addNode(
        "ask",
        nodeOf(() => [], "asks"),
      )
      .addEdge(START, "work")
      .addEdge(START, "ask")
      .build();

  const asRoute = ({ edge: { target }, sent }) =>
    sent ? send(target, Object.assign({}, ...sent.map(asDelta))) : target;

  const { nodes, links } = programOf(program);
  const builder = new GraphBuilder(EveryKind).setEntryPoint("n0");
  Object.entries(nodes).forEach(([name, { mode, writes }], at) => {
    const isAllowed = mayWait || !["asks", "sleeps", "nests"].includes(twists[at]);
    const twist = at === doomed ? "doomed" : isAllowed ? twists[at] : "plain";
    builder.addNode(name, twist === "nests" ? nested(writes) : nodeOf(writes, twist), {
      actionMode: mode,
      ...OPTIONS[twist],
    });
  });
  for (const { source, group, isPlain, edges, routes } of links) {
    const possibleTargets = edges.map(({ target }) => target);
    if (isPlain) builder.addEdge(source, possibleTargets[0], { group });
    else
      builder.addConditionEdge(source, async (state) => routes(state).map(asRoute), {
        group,
        possibleTargets,
      });
  }
  return builder.build({ onStall: "drop", maxTurns: 60 });
}
