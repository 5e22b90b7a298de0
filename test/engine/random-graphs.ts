// Random programs: nodes, links and edges that either the model or the library can run.
import fc from "fast-check";
import { aReshaping, anAction, asDelta, reshaped, writesOf } from "../state/random-writes.js";

const rarely = (arbitrary) => fc.oneof({ arbitrary: fc.constant(null), weight: 4 }, arbitrary);

const aNode = fc.record({
  mode: fc.constantFrom("any", "all", "all", "settled", "settled", "settled", "latest"),
  actions: fc.array(anAction, { maxLength: 4 }),
  inputs: fc.array(
    fc.record({
      back: fc.nat(3),
      group: fc.constantFrom("all", "all", "all", "all", "other"),
      filter: rarely(aReshaping),
      rank: fc.nat(9),
    }),
    { minLength: 1, maxLength: 3 },
  ),
  leaves: fc.constantFrom("edges", "edges", "edges", "edges", "choice", "sends", "spread"),
  loopsBack: rarely(fc.nat(3)),
  strategy: rarely(aReshaping),
});

export const aBlueprint = fc.record({
  nodes: fc.array(aNode, { minLength: 2, maxLength: 8 }),
  laps: fc.integer({ min: 2, max: 4 }),
  dropsStalls: fc.nat(4).map(Boolean),
  hasItemDiamond: fc.nat(4).map((n) => n === 4),
});

/** As `aBlueprint`, and some nodes have `each`. */
export const aStreamingBlueprint = fc
  .tuple(aBlueprint, fc.array(fc.constantFrom(false, false, true), { minLength: 8, maxLength: 8 }))
  .map(([blueprint, each]) => ({
    ...blueprint,
    nodes: blueprint.nodes.map((node, at) => ({ ...node, each: each[at] })),
  }));

/** Chance alone seldom sends items through both sides of a diamond. */
function withItemDiamond(nodes) {
  const from = (...backs) =>
    backs.map((back) => ({ back, group: "all", filter: null, rank: back }));
  const plain = { leaves: "edges", loopsBack: null, mode: "any" };
  const shape = [
    { ...plain, leaves: "sends" },
    { ...plain, inputs: from(0) },
    { ...plain, inputs: from(0) },
    { ...plain, inputs: from(1) },
    { mode: "all", inputs: from(0, 1) },
  ];
  return nodes.map((node, at) => ({ ...node, ...shape[at] }));
}

const asFunction = (reshaping) => reshaping && ((states, id) => reshaped(reshaping, states, id));

/** Depends on the state, and so on every merge before it. */
const diceOf = ({ total, log, title }) => total + log.length + title.length;

const plainRoute = (edge) => ({ edge, filter: edge.filter });

const sendRoute = (edge, item) => ({
  ...plainRoute(edge),
  sent: [
    { field: "item", value: item },
    { field: "log", value: [`sent${item}`] },
  ],
});

const ROUTERS = {
  edges: (edges) => () => edges.map(plainRoute),
  choice: (edges) => (state) => [plainRoute(edges[diceOf(state) % edges.length])],
  sends:
    ([edge]) =>
    (state) =>
      [1, 2, 3].slice(diceOf(state) % 2).map((item) => sendRoute(edge, item)),
  spread: (edges) => () => edges.toReversed().map((edge, at) => sendRoute(edge, at + 1)),
};

/** What a node of a program gives, as deltas. */
export const deltasOf = ({ writes, emits }, state, id) =>
  emits
    ? emits(state, id).map((own) => Object.assign({}, ...own.map(asDelta)))
    : writes(state, id).map(asDelta);

export function programOf(blueprint) {
  const specs = blueprint.hasItemDiamond ? withItemDiamond(blueprint.nodes) : blueprint.nodes;
  const forward = specs.flatMap(({ inputs }, at) =>
    (at === 0 ? [] : inputs)
      .map(({ back, filter, ...rest }) => ({
        ...rest,
        source: `n${at - 1 - (back % at)}`,
        target: `n${at}`,
        filter: asFunction(filter),
      }))
      .filter(
        ({ source }, index, all) => all.findIndex((edge) => edge.source === source) === index,
      ),
  );

  const links = specs.flatMap(({ leaves, loopsBack }, at) => {
    const source = `n${at}`;
    const onward = forward.filter((edge) => edge.source === source);
    if (onward.length === 0) onward.push({ source, target: "end", group: "all", rank: 9 });
    const plain = (edge) => ({
      ...edge,
      edges: [edge],
      isPlain: true,
      routes: () => [plainRoute(edge)],
    });
    if (leaves === "edges" && loopsBack === null) return onward.map(plain);

    // A condition has one group for all its targets.
    const routed = leaves === "sends" ? onward.slice(0, 1) : onward;
    const { group, rank } = routed[0];
    for (const edge of routed) edge.group = group;
    const goOn = ROUTERS[leaves](routed);
    const rest = onward.filter((edge) => !routed.includes(edge)).map(plain);
    if (loopsBack === null) return [{ source, group, rank, edges: routed, routes: goOn }, ...rest];

    const loop = {
      source,
      target: `n${at - (loopsBack % (at + 1))}`,
      group: `loop${at}`,
      isLoop: true,
    };
    const again = (state) => state.laps < blueprint.laps;
    return [
      { source, group, rank, edges: routed, routes: (state) => (again(state) ? [] : goOn(state)) },
      { ...loop, rank, edges: [loop], routes: (state) => (again(state) ? [plainRoute(loop)] : []) },
      ...rest,
    ];
  });
  links.sort((a, b) => a.rank - b.rank);
  const edges = links.flatMap((link) => link.edges);
  edges.forEach((edge, index) => (edge.index = index));

  const nodes = specs.map(({ mode, actions, loopsBack, strategy, each }, at) => {
    const name = `n${at}`;
    const merges =
      mode !== "any" && edges.some((e) => e.target === name && e.group === "all") && at > 0;
    const writes = (state, id) => [
      ...actions.flatMap((action, index) => {
        // An earlier action may have removed the message, which several branches would then begin.
        const isStale = actions.slice(0, index).some(({ field }) => field === "messages");
        if (isStale && action.op === "extend") return [];
        const tag = `${name}.${state.item}.${state.laps}`;
        return writesOf(action, state, { tag, id: `${id}.${index}`, node: name });
      }),
      ...(loopsBack === null ? [] : [{ field: "laps", value: 1 }]),
    ];
    /** With `each`, the writes of each delta. Every branch must count its lap. */
    const emits = (state, id) => {
      // The model has no two branches that begin one message.
      const all = writes(state, id).filter(({ value }) => value.text !== "…");
      const lap = loopsBack === null ? [] : [all.pop()];
      return all.map((write) => [write, ...lap]);
    };
    const strategies = merges && strategy ? { all: asFunction(strategy) } : {};
    return [
      name,
      {
        mode,
        writes,
        emits: each && emits,
        strategies,
        links: links.filter(({ source }) => source === name),
      },
    ];
  });
  return { nodes: Object.fromEntries(nodes), links, edges, dropsStalls: blueprint.dropsStalls };
}
