// One turn of an agent: a reply with ten tool calls, their results, and an answer of 1,000 tokens.
import { range } from "../expected.js";

export const TOKENS = range(1000).map((at) => `w${at} `);
export const CALLS = range(10).map((at) => ({ id: `call-${at}`, name: "look", args: { at } }));
export const QUESTION = { role: "user", content: "Look them all up." };
export const look = async ({ at }) => `row ${at}`;
