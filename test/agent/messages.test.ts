import { modelMessageSchema } from "ai";
import { modelMessageSchema as schemaOf7 } from "ai-7";
import fc from "fast-check";
import { GraphBuilder, appendMessages, defineState, toChatMessages } from "rxfabric";
import { fromModelMessages, toModelMessages } from "rxfabric/agent";
import { describe, expect, it } from "vitest";

const idle = new GraphBuilder(defineState({ messages: appendMessages() }))
  .addNode("a", () => {})
  .setEntryPoint("a")
  .build();
const inState = async (messages) => (await idle.run({ messages })).messages;
const chatCall = (id, name = "look") => ({
  id,
  type: "function",
  function: { name, arguments: "{}" },
});

describe("the conversions", () => {
  it("give back any reply and its results as they were", async () => {
    const text = fc.string({ minLength: 1, unit: "grapheme" });
    const part = (keys) =>
      fc.record(
        { ...keys, providerOptions: text.map((signature) => ({ some: { signature } })) },
        { requiredKeys: Object.keys(keys), noNullPrototype: true },
      );
    const parts = fc.array(
      fc.oneof(
        part({ type: fc.constantFrom("text", "reasoning"), text }),
        part({ type: fc.constant("tool-call"), toolName: text, input: text.map((q) => ({ q })) }),
        part({ type: fc.constant("not-yet-invented"), data: text }),
      ),
      { minLength: 1 },
    );
    const output = fc.constantFrom(
      { type: "text", value: "7" },
      { type: "json", value: { a: [7, null] } },
      { type: "error-text", value: "No." },
      { type: "error-json", value: { code: 7 } },
      { type: "execution-denied", reason: "No." },
      { type: "content", value: [{ type: "image-data", data: "AA==", mediaType: "image/png" }] },
    );
    const roundTrip = async (parts, output) => {
      const content = parts.map((part, at) =>
        part.toolName ? { ...part, toolCallId: `${at}` } : part,
      );
      const results = content.flatMap(({ toolCallId, toolName }) =>
        toolName ? { type: "tool-result", toolCallId, toolName, output } : [],
      );
      const messages = [
        { role: "assistant", content },
        ...(results.length ? [{ role: "tool", content: results }] : []),
      ];
      expect(toModelMessages(await inState(fromModelMessages(messages)))).toEqual(messages);
    };
    await fc.assert(fc.asyncProperty(parts, output, roundTrip), { seed: 1, numRuns: 200 });
  });

  it("make of a chat completions history what both majors of the SDK take", async () => {
    const converted = toModelMessages(
      await inState([
        { role: "developer", content: [{ type: "text", text: "Be brief." }] },
        {
          role: "user",
          content: [{ type: "image_url", image_url: { url: "data:image/png;base64,AA==" } }],
        },
        { role: "assistant", content: null, tool_calls: [chatCall("1")] },
        { role: "tool", tool_call_id: "1", content: "A dot." },
        { role: "assistant", content: "" },
      ]),
    );
    expect(converted).toMatchObject([
      { role: "system", content: "Be brief." },
      { content: [{ type: "file", mediaType: "image/png", data: "data:image/png;base64,AA==" }] },
      { content: [{ type: "tool-call", toolName: "look", input: {} }] },
      { content: [{ toolName: "look", output: { type: "text", value: "A dot." } }] },
    ]);
    for (const schema of [modelMessageSchema, schemaOf7])
      expect(converted.map((message) => schema.parse(message))).toEqual(converted);
  });

  it("close open calls and drop stray results, also where ids recur", async () => {
    const messages = await inState([
      { role: "tool", tool_call_id: "1", content: "stray" },
      { role: "assistant", tool_calls: [chatCall("1")] },
      { role: "user", content: "Again." },
      { role: "assistant", tool_calls: [chatCall("1")] },
      { role: "tool", tool_call_id: "1", content: "real" },
    ]);
    const said = toModelMessages(messages).map(
      ({ role, content }) => content[0].output?.value ?? role,
    );
    expect(said).toEqual([
      "assistant",
      expect.stringContaining("stopped"),
      "user",
      "assistant",
      "real",
    ]);
  });

  it("show the model an edit of a reply's content, and not what it replaced", async () => {
    const thought = {
      type: "reasoning",
      text: "Hm.",
      providerOptions: { some: { signature: "s" } },
    };
    const [reply] = fromModelMessages([
      { role: "assistant", content: [thought, { type: "text", text: "PIN 1234" }] },
    ]);
    const [{ content }] = toModelMessages(
      await inState({ ...reply, content: "[a removed secret]" }),
    );
    expect(content).toEqual([thought, { type: "text", text: "[a removed secret]" }]);
  });

  it.each([toModelMessages, fromModelMessages])("refuse what is no list of messages", (convert) => {
    expect(() => convert({ messages: [] })).toThrow(
      `${convert.name}() takes a list of messages, but got an object`,
    );
    expect(() => convert(["Hi"])).toThrow('item 0 is "Hi"');
  });
});

describe("toChatMessages", () => {
  it("keeps a thinking model's keys only where asked", async () => {
    const own = {
      reasoning_content: "Hm.",
      reasoning_details: [{ signature: "s" }],
      audio: { id: "a" },
    };
    const reply = {
      role: "assistant",
      content: null,
      tool_calls: [{ ...chatCall("1"), extra_content: { signature: "t" } }],
    };
    const plain = { role: "assistant", content: "Hi." };
    const messages = await inState([{ ...reply, ...own }, plain]);
    expect(toChatMessages(messages, { keep: Object.keys(own) })).toEqual([
      { ...reply, ...own },
      plain,
    ]);
    expect([messages].map(toChatMessages)).toEqual([[reply, plain]]);
    expect(() => toChatMessages(messages, { keep: "audio" })).toThrow(
      "keep must be a list of keys",
    );
  });
});
