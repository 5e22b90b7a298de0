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
