import { setTimeout as sleep } from "node:timers/promises";
import { range, reply } from "../expected.js";
import { importBuilt } from "../harness/build.js";

// A bare "zod" would be LangGraph's copy. This is the one that the built package imports.
const z = await importBuilt("node_modules/zod/index.js");
const { END, GraphBuilder, append, appendMessages, defineState, extendMessage, local, send, sum } =
  await importBuilt("dist/index.js");

const Counter = defineState({ count: z.number() });
const Chat = defineState({ messages: appendMessages() });
const Items = defineState({ messages: appendMessages(), item: local(z.number()) });
const Tally = defineState({ lap: z.number(), count: sum() });

const UNLIMITED = { maxTurns: Infinity };

const increment = async ({ count }) => ({ count: count + 1 });
const answer = async ({ messages }) => ({ messages: [reply(messages.length)] });

export const run = (graph) => graph.run({});

export function unbuiltChain(length, node = increment) {
  const builder = new GraphBuilder(Counter).setEntryPoint("n0");
  for (const index of range(length)) {
    builder.addNode(`n${index}`, node);
    if (index > 0) builder.addEdge(`n${index - 1}`, `n${index}`);
  }
  return builder;
}

export const chain = (length) => unbuiltChain(length).build();

/** Adds the node "step", which runs until `done`, and then goes on to `next`. */
const addLoop = (builder, node, done, next = END) =>
  builder.addNode("step", node).addConditionEdge("step", (state) => (done(state) ? next : "step"), {
    possibleTargets: ["step", next],
  });

const repeat = (State, node, done) =>
  addLoop(new GraphBuilder(State), node, done).setEntryPoint("step").build(UNLIMITED);

export const loop = (laps) => repeat(Counter, increment, ({ count }) => count === laps);

export const chat = (laps) => repeat(Chat, answer, ({ messages }) => messages.length === laps);

const replyToItem = async ({ item }) => ({ messages: [reply(item)] });

export const fanOut = (width, work = replyToItem) =>
  new GraphBuilder(Items)
    .addNode("split", async () => {})
    .addNode("work", work)
    .addNode("join", async () => {}, { actionMode: "settled" })
    .addConditionEdge("split", () => range(width).map((item) => send("work", { item })), {
      possibleTargets: ["work"],
    })
    .addEdge("work", "join")
    .setEntryPoint("split")
    .build(UNLIMITED);

/** `node(index)` makes the five nodes: 0 is the top, and 4 is the join. */
function unbuiltDiamond(State, node) {
  const builder = new GraphBuilder(State)
    .addNode("top", node(0))
    .addNode("join", node(4), { actionMode: "all" })
    .setEntryPoint("top");
  for (const index of [1, 2, 3]) {
    const side = `side${index}`;
    builder.addNode(side, node(index)).addEdge("top", side).addEdge(side, "join");
  }
  return builder;
}

export const diamond = () =>
  unbuiltDiamond(Chat, (index) => async () => ({ messages: [reply(index)] })).build();

// The peers have no version of the graphs below.

/** Each item also makes a frozen list one longer than the last, as live state must. */
export function copyingFanOut(width) {
  let list;
  return fanOut(width, async ({ item }) => {
    const message = reply(item);
    list = Object.freeze([...(item === 0 ? [] : list), message]);
    return { messages: [message] };
  });
}

export const waitingChain = (length, ms) =>
  unbuiltChain(length, (state) => sleep(ms).then(() => increment(state))).build();

/** A diamond whose first `sides` sides each await `wait(ctx)`. The others wait at its join. */
export const waitingDiamond = (sides, wait) =>
  unbuiltDiamond(Chat, (index) => async (_state, ctx) => {
    if (index > 0 && index <= sides) await wait(ctx);
    return { messages: [reply(index)] };
  }).build();

/** Each of the five nodes adds 1 on each lap. */
export const diamondLoop = (laps) =>
  unbuiltDiamond(Tally, () => async () => ({ count: 1 }))
    .addConditionEdge("join", ({ count }) => (count === 5 * laps ? END : "top"), {
      possibleTargets: ["top", END],
    })
    .build(UNLIMITED);

export const tokens = (count, token) =>
  new GraphBuilder(Chat)
    .addNode("speak", async function* () {
      for (let sent = 0; sent < count; sent++) yield { messages: extendMessage("answer", token) };
    })
    .setEntryPoint("speak")
    .build();

/** Overwrites one field and sums another. With `sibling`, a branch waits for it at a join. */
export function tallyLoop(laps, onLap, { sibling }) {
  const done = ({ lap }) => lap === laps;
  const step = async ({ lap }) => {
    onLap(lap + 1);
    return { lap: lap + 1, count: 1 };
  };
  if (!sibling) return repeat(Tally, step, done);

  return addLoop(new GraphBuilder(Tally), step, done, "join")
    .addNode("fork", async () => {})
    .addNode("sibling", async () => ({ count: 1 }))
    .addNode("join", async () => {}, { actionMode: "all" })
    .addEdge("fork", "sibling")
    .addEdge("fork", "step")
    .addEdge("sibling", "join")
    .setEntryPoint("fork")
    .build(UNLIMITED);
}

const repeatThenPause = (State, node, done) =>
  addLoop(new GraphBuilder(State), node, done, "ask")
    .addNode("ask", async (_state, { interrupt }) => void (await interrupt("Go on?")))
    .setEntryPoint("step")
    .build(UNLIMITED);

export const pausingLoop = (laps) =>
  repeatThenPause(Counter, increment, ({ count }) => count === laps);

export const pausingChat = (laps) =>
  repeatThenPause(Chat, answer, ({ messages }) => messages.length === laps);

export const oneReply = () =>
  new GraphBuilder(Chat).addNode("answer", answer).setEntryPoint("answer").build();

const Streamed = defineState({
  item: local(z.number()),
  last: z.number(),
  count: sum(),
  items: append(z.number()),
});

/** A node with `each`, and two more that every item passes through. */
export function itemStream(size, { keepsItems = false, onItem } = {}) {
  async function* source() {
    for (let item = 0; item < size; item++) yield { item };
  }
  return new GraphBuilder(Streamed)
    .addNode("source", source, { each: true })
    .addNode("first", async ({ item }) => (onItem?.(item), { last: item }))
    .addNode("second", async ({ item }) =>
      keepsItems ? { count: 1, items: [item] } : { count: 1 },
    )
    .addEdge("source", "first")
    .addEdge("first", "second")
    .setEntryPoint("source")
    .build(UNLIMITED);
}
