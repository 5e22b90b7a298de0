import { of } from "rxjs";
import { describe, expect, test } from "vitest";
import { appendMessages, extendMessage, removeMessages, replace, toChatMessages } from "rxfabric";
import { failureOf, finalState } from "../engine/helpers.js";
import { chain, valueAfter } from "./helpers.js";

const chatAfter = (...writes) => valueAfter(appendMessages(), ...writes);
const user = (msg_id, content = msg_id) => ({ role: "user", content, msg_id });
const call = { id: "c", type: "function", function: { name: "f", arguments: "{}" } };

describe("a message has its keys in the standard order", () => {
  const base = { content: "x", node_name: "n0", msg_id: "m" };
  const unset = { reasoning_content: null, tool_calls: null, usage: null };
  test.each([
    [{ role: "system" }, { ...base, role: "system" }],
    [{ role: "developer" }, { ...base, role: "developer" }],
    [
      { name: "Ada", role: "user" },
      { ...base, role: "user", name: "Ada" },
    ],
    [
      { tool_call_id: "c", role: "tool" },
      { ...base, role: "tool", tool_call_id: "c" },
    ],
    [
      { role: "assistant", usage: undefined },
      { ...base, role: "assistant", ...unset },
    ],
    [
      {
        refusal: null,
        usage: { total_tokens: 3 },
        tool_calls: [call],
        role: "assistant",
        content: null,
      },
      {
        ...base,
        content: null,
        role: "assistant",
        ...unset,
        tool_calls: [call],
        usage: { total_tokens: 3 },
        refusal: null,
      },
    ],
    [
      {
        role: "user",
        content: [{ type: "image_url", image_url: { url: "u" } }],
        node_name: "other",
      },
      {
        ...base,
        content: [{ type: "image_url", image_url: { url: "u" } }],
        node_name: "other",
        role: "user",
      },
    ],
  ])("%j", async (given, message) => {
    const chat = await chatAfter({ msg_id: "m", content: "x", ...given });
    expect(JSON.stringify(chat)).toBe(JSON.stringify([message]));
  });
});

test("a message gets an id from newId, and the name of the node that wrote it", () => {
  let ids = 0;
  const message = { role: "user", content: "x" };
  const builder = chain(
    { messages: appendMessages() },
    { messages: message },
    { messages: [message] },
  );
  const { messages } = finalState(builder, { messages: [message] }, { newId: () => `m${ids++}` });
  expect(messages.map(({ msg_id, node_name }) => [msg_id, node_name])).toEqual([
    ["m0", null],
    ["m1", "n0"],
    ["m2", "n1"],
  ]);
});

describe("a chat", () => {
  const many = [..."abcdefghij"].map((id) => user(id));
  test.each([
    ["takes one message or a list", [user("a"), [user("b"), user("c")], []], "a b c"],
    ["edits a known id in place", [[user("a"), user("b")], user("a", "A")], "A b"],
    ["edits an id from the same list", [[user("a"), user("b"), user("a", "A")]], "A b"],
    ["removes by id", [[user("a"), user("b"), user("c")], removeMessages(["a", "c", "z"])], "b"],
    [
      "appends a removed id anew",
      [
        [user("a"), user("b")],
        [removeMessages("a"), user("a")],
      ],
      "b a",
    ],
    ["extends a message in place", [[user("a"), user("b")], extendMessage("a", "!")], "a! b"],
    ["extends null content", [user("a", null), extendMessage("a", "!")], "!"],
    ["is trimmed by replace", [[user("a"), user("b")], replace([user("c")]), user("d")], "c d"],
    [
      "takes many edits in one write",
      [many, [...many, removeMessages([..."bcdefghi"]), user("b"), extendMessage("j", "!")]],
      "a j! b",
    ],
  ])("%s", async (_, writes, text) => {
    expect((await chatAfter(...writes)).map(({ content }) => content).join(" ")).toBe(text);
  });
});

test("tokens for a new id become one assistant message", () => {
  const tokens$ = of(...["Hel", "lo"].map((token) => ({ messages: extendMessage("m", token) })));
  expect(finalState(chain({ messages: appendMessages() }, () => tokens$)).messages).toEqual([
    {
      content: "Hello",
      node_name: "n0",
      msg_id: "m",
      role: "assistant",
      reasoning_content: null,
      tool_calls: null,
      usage: null,
    },
  ]);
});

test("text for a list of parts goes into a last text part", async () => {
  const image = { type: "image_url", image_url: { url: "u" } };
  const [{ content }] = await chatAfter(
    user("m", [image]),
    extendMessage("m", "a"),
    extendMessage("m", "b"),
  );
  expect(content).toEqual([image, { type: "text", text: "ab" }]);
});

test.each([
  ["hello", /messages: /],
  [[user("a"), null], /messages\[1\]/],
  [{ role: "robot", content: "x" }, /messages\.role: .*assistant/],
  [{ role: "user" }, /messages\.content/],
  [{ role: "user", content: 5 }, /messages\.content: .*string/],
  [{ role: "tool", content: "x" }, /messages\.tool_call_id/],
  [user(""), /messages\.msg_id/],
  [extendMessage("m", undefined), /messages\.text/],
  [removeMessages([1]), /messages\.ids\[0\]/],
  [[replace([])], /replace\(\) cannot be an item/],
  [replace(user("a")), /list of messages/],
])("%j is refused with its path", async (messages, text) => {
  const error = await failureOf(chain({ messages: appendMessages() }, { messages }));
  expect(error).toMatchObject({ code: "INVALID_UPDATE", node: "n0", state: { messages: [] } });
  expect(error.message).toMatch(text);
});

test("toChatMessages keeps only what a chat completions API takes", async () => {
  const chat = await chatAfter([
    { role: "user", content: "q", name: "Ada", mood: "calm" },
    { role: "assistant", tool_calls: [call], usage: { total_tokens: 3 }, annotations: [] },
    { role: "tool", content: "r", tool_call_id: "c" },
    { role: "assistant", content: null, tool_calls: [], reasoning_content: "hm" },
  ]);
  expect(toChatMessages(chat)).toStrictEqual([
    { role: "user", content: "q", name: "Ada" },
    { role: "assistant", content: null, tool_calls: [call] },
    { role: "tool", content: "r", tool_call_id: "c" },
    { role: "assistant", content: "" },
  ]);
});
