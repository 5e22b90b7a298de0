import {
  EMPTY,
  concatMap,
  defer,
  expand,
  from,
  lastValueFrom,
  map,
  mergeMap,
  of,
  scan,
  toArray,
} from "rxjs";
import * as z from "../../../node_modules/zod/index.js";
import { findTopic, range, reply, tableSchema, tickRow } from "../expected.js";
import { Message } from "./floor.js";

// The least that these workloads take on RxJS, wired by hand as in floor.js.

const Messages = z.array(Message);
const checked = (messages) => Messages.parse(messages).map(Object.freeze);

/** Checks and freezes the input once, and then only the row that changes. */
export function editRows(steps) {
  const Table = tableSchema(z);
  const frozen = (row) => Object.freeze(Object.assign(row, { tags: Object.freeze(row.tags) }));
  const edit = async (state) => {
    const { rows, count } = tickRow(state);
    rows[state.count] = frozen(Table.element.parse(rows[state.count]));
    return { rows: Object.freeze(rows), count };
  };
  return (rows) => {
    const start = { rows: Object.freeze(Table.parse(rows).map(frozen)), count: 0 };
    return lastValueFrom(
      of(start).pipe(expand((now) => (now.count === steps ? EMPTY : edit(now)))),
    );
  };
}

/** Each token gives a frozen list of its own, as a live state must. */
export function watchTokens(count, token) {
  async function* speak() {
    for (let sent = 0; sent < count; sent++) yield token;
  }
  const withToken = (messages, text) => {
    const list = [...messages];
    const { role, content, msg_id } = list.at(-1);
    list[list.length - 1] = Object.freeze({ role, content: content + text, msg_id });
    return Object.freeze(list);
  };
  return (messages) => {
    const start = checked([...messages, { role: "assistant", content: "" }]);
    const texts$ = from(speak()).pipe(
      scan(withToken, start),
      map((list) => list.at(-1).content),
    );
    return lastValueFrom(texts$);
  };
}

export function answerRequest() {
  const read = async (state) =>
    Object.freeze({ ...state, topic: z.string().parse(findTopic(state).topic) });
  const answer = async (state) => {
    const messages = [...state.messages, ...checked([reply(state.messages.length)])];
    return Object.freeze({ ...state, messages: Object.freeze(messages) });
  };
  return (input) => {
    const start = Object.freeze({ messages: Object.freeze(checked(input.messages)), topic: "" });
    return lastValueFrom(of(start).pipe(concatMap(read), concatMap(answer)));
  };
}

/** Each step is stored as JSON before the next begins. None can retry, wait, be watched or be replayed. */
export const fanOutSubgraphs = (width) => () => {
  const journal = [];
  const step = (node, work) =>
    concatMap((item) =>
      defer(() => work(item)).pipe(
        concatMap(async (messages = []) => {
          const writes = checked(messages);
          await journal.push(JSON.stringify({ node, item, at: Date.now(), writes }));
          return node === "answer" ? writes[0] : item;
        }),
      ),
    );
  const pass = async () => {};
  const subgraph$ = (item) =>
    of(item).pipe(
      step("start", pass),
      step("think", pass),
      step("answer", async () => [reply(item)]),
      step("work", pass),
    );
  return lastValueFrom(
    from(range(width)).pipe(
      mergeMap(subgraph$),
      toArray(),
      map((messages) => ({ messages })),
    ),
  );
};
