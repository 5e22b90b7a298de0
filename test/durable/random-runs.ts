// Random programs as durable graphs, with subgraphs, questions, waits, effects and retries added.
import fc from "fast-check";
import { concat, concatMap, defer, from, of, throwError } from "rxjs";
import { GraphBuilder, START, send } from "rxfabric";
import { aBlueprint, aStreamingBlueprint, deltasOf, programOf } from "../engine/random-graphs.js";
import { EveryKind, asDelta } from "../state/random-writes.js";

/** Ways to wait whose result depends on no timing. */
const WAITS = {
  sleeps: ({ sleep }) => sleep(2).then(() => "slept"),
  async races({ sleep, waitFor }) {
    const sleeps = [sleep(1).then(() => "first"), sleep(4).then(() => "second")];
    return `${await Promise.race([...sleeps, waitFor("never")])} ${await sleeps[1]}`;
  },
  notices: ({ waitFor }) => waitFor(EARLY_NOTICE.name),
  expires: ({ interrupt }) =>
    interrupt("?", { key: IGNORED, timeout: 2 }).catch(({ code }) => code),
};

/** A run is given one of these for each step that it may take, before it starts. */
export const EARLY_NOTICE = { name: "early", value: "noticed" };
/** The key of the questions that nobody answers. */
export const IGNORED = "ignored";

const aTwist = fc.constantFrom(
  "plain",
  "plain",
  "plain",
  "asks",
  "once",
  "retry",
  "nests",
  "nests",
  ...Object.keys(WAITS),
);

const durably = (program) =>
  fc.record({
    program,
    twists: fc.array(aTwist, { minLength: 8, maxLength: 8 }),
    /** Whether the whole program is a subgraph, of which two run side by side. */
    isTwinned: fc.nat(4).map((n) => n === 4),
    /** In microtasks, for each delta and each router in turn. */
    delays: fc.array(fc.constantFrom(0, 0, 1, 3, 9, 30), { minLength: 1, maxLength: 13 }),
    concurrency: fc.constantFrom(undefined, undefined, 1, 2),
  });

export const aDurableBlueprint = durably(aBlueprint);

/** Chance alone seldom retries a stream. */
export const aDurableStreamingBlueprint = durably(aStreamingBlueprint).map((blueprint) => ({
  ...blueprint,
  twists: blueprint.twists.map((twist, at) =>
    blueprint.program.nodes[at]?.each && twist === "plain" ? "retry" : twist,
  ),
}));

/**
 * Builds the graph, and notes each call of its code in `calls`. The twists write only what no router
 * reads, so the lock-step model of the bare program can still say whether timing matters.
 */
export function graphFor({ program, twists, isTwinned, delays, concurrency }, calls) {
  let ticks = 0;

  function later(value) {
    const delay = delays[ticks++ % delays.length];
    const wait = async () => {
      for (let left = delay; left > 0; left--) await null;
      return value;
    };
    return delay === 0 ? of(value) : defer(wait);
  }

  const reshaping = (kind, reshape) => (states) => {
    calls.push({ kind });
    return reshape(states, `${kind}${states[0].log.length}.${states[0].messages.length}`);
  };
  const asFilter = (filter) =>
    filter ? (draft) => reshaping("filter", filter)([draft]) : undefined;

  function asRoute({ edge: { target }, sent, filter }) {
    const stateFilter = asFilter(filter);
    if (sent) return send(target, Object.assign({}, ...sent.map(asDelta)), { stateFilter });
    return stateFilter ? [target, stateFilter] : target;
  }

  const nodeOf = (spec, twist) => (state, ctx) => {
    const { stepId, attempt, emitted } = ctx;
    calls.push({ kind: "node", stepId });
    const deltas = deltasOf(spec, state, stepId);
    // A stream is twisted after its second delta, and then goes on.
    const split = spec.emits ? Math.max(2, emitted) : deltas.length;
    const part$ = (start, end) => from(deltas.slice(start, end)).pipe(concatMap(later));
    const [deltas$, rest$] = [part$(emitted, split), part$(split)];
    const noted = (stack) => (spec.emits ? undefined : { stack });
    if (twist === "retry" && attempt === 1)
      return concat(
        deltas$,
        throwError(() => new Error("no")),
      );
    if (twist in WAITS)
      return concat(
        deltas$,
        defer(async () => noted(await WAITS[twist](ctx))),
        rest$,
      );
    if (twist !== "asks" && twist !== "once") return concat(deltas$, rest$);
    const effect = () => (calls.push({ kind: "once", stepId }), "effect");
    const twisted = async () => {
      const kept = await ctx.once("key", effect);
      return noted(twist === "asks" ? `${kept} ${await ctx.interrupt()}` : kept);
    };
    return concat(deltas$, defer(twisted), rest$);
  };

  const nested = (spec) =>
    new GraphBuilder(EveryKind)
      .addNode("work", nodeOf(spec, "plain"))
      .addNode("ask", nodeOf({ writes: () => [] }, "asks"))
      .addEdge(START, "work")
      .addEdge(START, "ask")
      .build();

  function build({ nodes, links, dropsStalls }, options) {
    const builder = new GraphBuilder(EveryKind).setEntryPoint("n0");
    Object.entries(nodes).forEach(([name, spec], at) => {
      const { mode, emits, strategies } = spec;
      // A subgraph would keep a write of the local field to itself.
      const writesItem = program.nodes[at].actions.some(({ field }) => field === "item");
      const twist = twists[at];
      builder.addNode(
        name,
        twist === "nests" && !writesItem && !emits ? nested(spec) : nodeOf(spec, twist),
        {
          actionMode: mode,
          each: Boolean(emits),
          multiInputMergeStrategy: strategies.all && { all: reshaping("strategy", strategies.all) },
          retry: twist === "retry" ? { count: 1 } : undefined,
        },
      );
    });
    for (const { source, group, isPlain, edges, routes, filter } of links) {
      const possibleTargets = edges.map(({ target }) => target);
      const router = (state, { stepId }) => {
        calls.push({ kind: "router", stepId });
        return later(routes(state).map(asRoute));
      };
      if (!isPlain) builder.addConditionEdge(source, router, { group, possibleTargets });
      else builder.addEdge(source, possibleTargets[0], { group, stateFilter: asFilter(filter) });
    }
    return builder.build({ onStall: dropsStalls ? "drop" : "error", ...options });
  }

  const limits = { concurrency, maxTurns: 24 };
  if (!isTwinned) return build(programOf(program), limits);
  const twins = () => ["left", "right"].map((trail) => send("twin", { trail }));
  return new GraphBuilder(EveryKind)
    .addNode("twin", build(programOf(program)))
    .addConditionEdge(START, twins, { possibleTargets: ["twin"] })
    .build(limits);
}
