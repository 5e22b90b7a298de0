import { freeze, produce } from "immer";
import { EMPTY, defer, expand, forkJoin, lastValueFrom, map, mergeMap, of, pipe } from "rxjs";
import { v4 as uuid } from "uuid";
// A bare "zod" would be LangGraph's copy. This is the one that the built package imports.
import * as z from "../../../node_modules/zod/index.js";
import { range, reply } from "../expected.js";

// Each graph is one operator, wired by hand. Writes are checked and states are frozen, but there is
// no history, limit, signal or event: this is what the libraries cost before an engine is added.

export const Message = z.looseObject({
  role: z.enum(["system", "developer", "user", "assistant", "tool"]),
  content: z.string(),
  msg_id: z.string().default(() => uuid()),
});
const Delta = z.strictObject({
  count: z.number().optional(),
  messages: z.array(Message).optional(),
});

const EMPTY_STATE = freeze({ count: 0, messages: [] }, true);

const fold = (state, deltas) =>
  produce(state, (draft) => {
    for (const { count, messages } of deltas) {
      if (count !== undefined) draft.count = count;
      if (messages) draft.messages.push(...messages);
    }
  });

const call = (node, state) => defer(() => node(state)).pipe(map((delta) => Delta.parse(delta)));

const advance = (node, state) => call(node, state).pipe(map((delta) => fold(state, [delta])));

const step = (node) => mergeMap((state) => advance(node, state));

const together = (nodes) =>
  mergeMap((state) =>
    forkJoin(nodes.map((node) => call(node, state))).pipe(map((deltas) => fold(state, deltas))),
  );

const repeat = (node, done) => expand((state) => (done(state) ? EMPTY : advance(node, state)));

const increment = async ({ count }) => ({ count: count + 1 });
const answer = async ({ messages }) => ({ messages: [reply(messages.length)] });
const say = (index) => async () => ({ messages: [reply(index)] });
const pass = async () => ({});

export const run = (graph) => lastValueFrom(of(EMPTY_STATE).pipe(graph));

export const chain = (length) => pipe(...range(length).map(() => step(increment)));

export const loop = (laps) => repeat(increment, ({ count }) => count === laps);

export const chat = (laps) => repeat(answer, ({ messages }) => messages.length === laps);

export const fanOut = (width) => pipe(step(pass), together(range(width).map(say)), step(pass));

export const diamond = () => pipe(step(say(0)), together([1, 2, 3].map(say)), step(say(4)));
