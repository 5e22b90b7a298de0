// A run with no clock and no streams: one sorted list of arrivals, taken one at a time.
import * as branches from "../state/model.js";
import { essence } from "../state/random-writes.js";

const MAX_STEPS = 150;
const MAX_EXITS = 100;

/** Fewer steps first, then by the exits taken. */
function inLogicalOrder(a, b) {
  const parted = a.exits.findIndex((exit, at) => exit !== b.exits[at]);
  return a.exits.length - b.exits.length || (parted < 0 ? 0 : a.exits[parted] - b.exits[parted]);
}

const lastOf = (arrivals) => arrivals.toSorted(inLogicalOrder).at(-1);

const sharedItems = (arrivals) =>
  arrivals[0].items.filter((item) => arrivals.every(({ items }) => items.includes(item)));

const areRivals = (a, b) =>
  a.items.some((item) => b.items.some((other) => other.list === item.list && other !== item));

/** Each list's arrivals trade places into the list's order. A list inside an item stays together. */
function withItemsInOrder(arrivals, level, isNested) {
  const listOf = (arrival) => arrival.items[level]?.list;
  const queues = new Map();
  for (const list of new Set(arrivals.map(listOf).filter(Boolean))) {
    const inItem = (item) => arrivals.filter(({ items }) => items[level] === item);
    queues.set(
      list,
      list.flatMap((item) => withItemsInOrder(inItem(item), level + 1, true)),
    );
  }
  return arrivals.flatMap(
    (arrival) => queues.get(listOf(arrival))?.splice(0, isNested ? Infinity : 1) ?? arrival,
  );
}

function inMergeOrder(arrivals) {
  const sorted = arrivals.toSorted((a, b) => a.edge.index - b.edge.index || inLogicalOrder(a, b));
  return withItemsInOrder(sorted, sharedItems(arrivals).length, false);
}

/** At the end, a stream's branches become one, in the order of emission, where the last of them stood. */
function withStreamsMerged(arrivals, level) {
  const itemOf = ({ items }) => items.filter(({ isEmitted }) => isEmitted)[level];
  const merged = [
    ...new Set(arrivals.flatMap((arrival) => itemOf(arrival) ?? []).map(({ list }) => list)),
  ].map((list) => {
    const inOrder = list.flatMap((item) =>
      withStreamsMerged(
        arrivals.filter((arrival) => itemOf(arrival) === item),
        level + 1,
      ).sort(inLogicalOrder),
    );
    return {
      exits: lastOf(inOrder).exits,
      branch: branches.merge(inOrder.map(({ branch }) => branch)),
    };
  });
  return [...arrivals.filter((arrival) => !itemOf(arrival)), ...merged];
}

function oldestSet(held, [source, ...others], chosen = []) {
  if (!source) return chosen;
  for (const arrival of held.filter(({ edge }) => edge.source === source)) {
    if (chosen.some((other) => areRivals(arrival, other))) continue;
    const set = oldestSet(held, others, [...chosen, arrival]);
    if (set) return set;
  }
}

/** Whether the clock could pair a join's arrivals otherwise: the cases that the docs except. */
function isRacy({ mode, arrivals }) {
  if (mode !== "all" && mode !== "latest") return false;
  const pairs = arrivals.flatMap((later, at) =>
    arrivals.slice(0, at).map((early) => [early, later]),
  );
  if (mode === "latest") return pairs.some(([a, b]) => a.edge.source === b.edge.source);
  const hasItems = pairs.some(([a, b]) => areRivals(a, b));
  return pairs.some(([early, later]) => {
    if (areRivals(early, later) || later.past.has(early)) return false;
    if (hasItems && early.items.at(-1) !== later.items.at(-1)) return true;
    return early.edge.source === later.edge.source && !later.past.has(early.step);
  });
}

/**
 * Runs a program of random-graphs.ts. Gives what each step saw, the final state unless a join has
 * stalled, and which features were met; or nothing, if the run is too long or timing may decide it.
 */
export function runInLockStep({ nodes, edges, dropsStalls }) {
  const groups = new Map();
  for (const { source, target, group } of edges) {
    const key = `${target} ${group}`;
    const mode = nodes[target]?.mode ?? "end";
    if (!groups.has(key))
      groups.set(key, { target, name: group, mode, sources: [], held: [], arrivals: [] });
    if (!groups.get(key).sources.includes(source)) groups.get(key).sources.push(source);
  }
  const groupOf = ({ target, group }) => groups.get(`${target} ${group}`);
  const waiting = [];
  const ended = [];
  const steps = [];
  const met = new Set();
  let ids = 0;
  const newId = () => `id${ids++}`;

  function step(name, { branch, exits, items, past }) {
    const node = nodes[name];
    const state = branches.stateOf(branch);
    const self = {};
    steps.push(JSON.stringify([name, essence(state)]));
    const leaveWith = (writes, items, first) =>
      leave(
        node,
        self,
        { branch: writes.reduce(branches.write, branch), exits, items, past },
        first,
      );
    if (!node.emits) return leaveWith(node.writes(state, newId()), items, 0);

    const emitted = node.emits(state, newId());
    const list = emitted.map(() => ({ isEmitted: true }));
    for (const item of list) item.list = list;
    emitted.forEach((writes, at) => leaveWith(writes, [...items, list[at]], at * MAX_EXITS));
    if (list.length === 0) ended.push({ branch, exits: [...exits, 0], items });
    met.add(list.length === 0 ? "empty stream" : "stream");
    if (items.some(({ isEmitted }) => isEmitted)) met.add("stream in a stream");
  }

  function leave(node, self, { branch, exits, items, past }, first) {
    const after = branches.stateOf(branch);
    const routes = node.links.flatMap((link) => {
      const given = link.routes(after);
      const list = given.filter(({ sent }) => sent).map(() => ({}));
      for (const item of list) item.list = list;
      return given.map((route, at) => ({ ...route, item: list.length > 1 && list[at] }));
    });
    routes.forEach(({ edge, sent = [], filter, item }, index) => {
      let own = sent.reduce(branches.write, branch);
      if (filter) own = branches.reshape([own], (states) => filter(states, newId()));
      if (filter) met.add("filter");
      if (edge.isLoop) met.add("loop");
      waiting.push({
        branch: own,
        edge,
        step: self,
        exits: [...exits, first + index],
        items: item ? [...items, item] : items,
        past: new Set([...past, self]),
      });
    });
  }

  function fire(group, arrivals, items) {
    group.held = group.held.filter((arrival) => !arrivals.includes(arrival));
    const inputs = inMergeOrder(arrivals).map(({ branch }) => branch);
    const strategy = nodes[group.target].strategies[group.name];
    if (inputs.length > 1) {
      met.add(strategy ? "strategy" : group.mode);
      if (arrivals.some(({ items }) => items.length > 0)) met.add(`items at ${group.mode}`);
      if (arrivals.some(({ items }) => items.at(-1)?.isEmitted)) met.add(`stream at ${group.mode}`);
    }
    step(group.target, {
      branch: strategy
        ? branches.reshape(inputs, (states) => strategy(states, newId()))
        : branches.merge(inputs),
      exits: lastOf(arrivals).exits,
      items,
      past: new Set([...arrivals, ...arrivals.flatMap(({ past }) => [...past])]),
    });
  }

  function deliver(arrival) {
    const group = groupOf(arrival.edge);
    if (group.mode === "end") return ended.push(arrival);
    if (group.mode === "any") return step(group.target, arrival);
    group.arrivals.push(arrival);
    group.held.push(arrival);
    if (group.mode === "settled") return;
    if (group.mode === "latest") {
      if (group.held.length === group.sources.length)
        fire(group, group.held, sharedItems(group.held));
      return;
    }
    const set = oldestSet(group.held, group.sources);
    if (set) fire(group, set, set.map(({ items }) => items).sort((a, b) => b.length - a.length)[0]);
  }

  function leadsTo(from, to) {
    const reached = new Set([from.target]);
    for (const name of reached) {
      for (const { source, target } of edges) if (source === name) reached.add(target);
    }
    return to.sources.some((source) => reached.has(source));
  }

  /** At rest: of the groups that wait for no other, or only for each other, the logically first. */
  function nextSettled() {
    const holding = [...groups.values()].filter(({ mode, held }) => mode === "settled" && held[0]);
    return holding
      .filter((group) => holding.every((other) => !leadsTo(other, group) || leadsTo(group, other)))
      .sort((a, b) => inLogicalOrder(lastOf(a.held), lastOf(b.held)))[0];
  }

  step("n0", { branch: branches.emptyBranch, exits: [], items: [], past: [] });
  for (let group; waiting.length > 0 || (group = nextSettled());) {
    if (steps.length > MAX_STEPS) return undefined;
    if (waiting.length > 0) deliver(waiting.sort(inLogicalOrder).shift());
    else fire(group, group.held, sharedItems(group.held));
  }
  if ([...groups.values()].some(isRacy)) return undefined;

  const left = [...groups.values()].flatMap(({ held }) => held);
  if (left.length > 0) met.add(dropsStalls ? "drop" : "stall");
  if (met.has("stall")) return { steps, met };
  const last = (ended.length > 0 ? withStreamsMerged(ended, 0) : left)
    .sort(inLogicalOrder)
    .map(({ branch }) => branch);
  return { steps, met, state: { ...branches.stateOf(branches.merge(last)), item: 0 } };
}
