// Random writes, filters and strategies, in a form that both the model and the library can follow.
import fc from "fast-check";
import * as z from "zod";
import {
  append,
  appendMessages,
  defineState,
  extendMessage,
  local,
  reducer,
  removeMessages,
  replace,
  sum,
} from "rxfabric";

/** A field of every kind. Neither reducer is commutative, so a wrong order shows. */
export const EveryKind = defineState({
  title: z.string(),
  item: local(z.number()),
  log: append(z.string()),
  total: sum(),
  laps: sum(),
  trail: reducer(z.string(), (a, b) => `${a}/${b}`, { combine: (a, b) => `(${a}+${b})` }),
  stack: reducer(z.array(z.string()), (draft, top) => void draft.unshift(top), {
    update: z.string(),
  }),
  messages: appendMessages(),
});

/** `PROPERTY_RUNS=50 PROPERTY_SEED=7` searches fifty times as far, elsewhere. */
export const search = (numRuns) => ({
  seed: Number(process.env.PROPERTY_SEED ?? 1),
  numRuns: numRuns * Number(process.env.PROPERTY_RUNS ?? 1),
});

/** A state without what differs from run to run, or is the same for every message. */
export const essence = (state) => ({
  ...state,
  messages: state.messages.map(({ content, node_name }) => `${node_name}: ${content}`),
});

const FIELDS = ["title", "item", "log", "total", "trail", "stack", "messages"];

export const anAction = fc.record({
  field: fc.constantFrom(...FIELDS, "messages", "messages", "log"),
  isReplace: fc.nat(5).map((n) => n === 5),
  op: fc.constantFrom("add", "add", "stream", "put", "extend", "remove"),
  pick: fc.nat(6),
});

const message = (msg_id, content, node_name) => ({ msg_id, role: "assistant", content, node_name });

function wholeValue(field, state, { tag, id, node }, pick) {
  if (field === "item" || field === "total") return pick * 100;
  if (field === "title" || field === "trail") return tag;
  const kept = pick % 3 === 0 ? [] : state[field].slice(-(pick % 3));
  if (pick < 3) return kept;
  return [...kept, field === "messages" ? message(id, tag, node) : tag];
}

/** What an action writes, given the state that its node sees. `id` is unique to this action. */
export function writesOf({ field, isReplace, op, pick }, state, author) {
  const { tag, id, node } = author;
  if (isReplace) return [{ field, isReplace, value: wholeValue(field, state, author, pick) }];
  if (field === "item" || field === "total") return [{ field, value: pick + 1 }];
  if (field !== "messages") return [{ field, value: field === "log" ? [tag] : tag }];

  const edit = (op, id, text = tag) => ({ field, value: { op, id, text, node } });
  const known = state.messages[pick % state.messages.length];
  if (op === "stream") return [edit("open", id), edit("extend", id, "…")];
  return [op === "add" || !known ? edit("add", id) : edit(op, known.msg_id)];
}

/** One of those writes, as a node would return it. */
export function asDelta({ field, isReplace, value }) {
  if (isReplace) return { [field]: replace(value) };
  if (field !== "messages") return { [field]: value };
  const { op, id, text } = value;
  if (op === "remove") return { messages: removeMessages([id]) };
  if (op === "open" || op === "extend") return { messages: extendMessage(id, text) };
  return { messages: { role: "assistant", content: text, msg_id: op === "put" ? id : undefined } };
}

export const aReshaping = fc.record({
  changes: fc.array(
    fc.record({
      field: fc.constantFrom(...FIELDS, "messages"),
      drops: fc.boolean(),
      pick: fc.nat(5),
    }),
    { maxLength: 3 },
  ),
  pick: fc.nat(3),
});

/** The output of a filter or strategy: the first state with changes, or else any one, whole. */
export function reshaped({ changes, pick }, states, id) {
  if (changes.length === 0) return states[pick % states.length];
  const output = { ...states[0] };
  const author = { tag: `f${states.length}`, id, node: null };
  for (const { field, drops, pick } of changes) {
    if (drops) delete output[field];
    else output[field] = wholeValue(field, states.at(-1), author, pick);
  }
  return output;
}
