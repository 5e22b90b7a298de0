import assert from "node:assert/strict";

export const range = (length) => Array.from({ length }, (_, index) => index);

/** The message that every engine's nodes write. */
export const reply = (index) => ({ role: "assistant", content: `This is reply ${index}.` });

export function checkCount(state, count) {
  assert.equal(state.count, count);
}

/** The state holds the first `count` replies, each once and in order. */
export function checkReplies(state, count) {
  assert.deepEqual(
    state.messages.map(({ content }) => content),
    range(count).map((index) => reply(index).content),
  );
}

/** A chat that ends with a user's message, as a client posts it. */
export const chatOf = (length) =>
  range(length).map((index) => ({
    ...reply(index),
    role: (length - index) % 2 === 1 ? "user" : "assistant",
  }));

/** The delta of the step that reads the last message of a request. */
export const findTopic = ({ messages }) => ({ topic: messages.at(-1).content });

/** A table for nodes to edit. */
export const tableOf = (length) =>
  range(length).map((id) => ({ id, title: `Row ${id}`, done: false, tags: ["open"] }));

/** The delta of the step that ticks off the next row. */
export const tickRow = ({ rows, count }) => ({
  rows: rows.with(count, { ...rows[count], done: true }),
  count: count + 1,
});

/** The schema of that table, in an engine's own copy of zod. */
export const tableSchema = (z) =>
  z.array(
    z.object({ id: z.number(), title: z.string(), done: z.boolean(), tags: z.array(z.string()) }),
  );
