import { expect } from "./options.js";

const MAX_ID_LENGTH = 512;

/** Whether every store can hold this text as it is. */
export const isText = (text: unknown, most: number): text is string =>
  typeof text === "string" && text.length <= most && !/[\0\p{Surrogate}]/u.test(text);

export const anId = expect(
  `well-formed text of 1 to ${MAX_ID_LENGTH} characters, with no NUL`,
  (id) => isText(id, MAX_ID_LENGTH) && id !== "",
);
