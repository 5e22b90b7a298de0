// The message types of the model SDKs as fields: written from a reply and passed back, with no cast.
import type Anthropic from "@anthropic-ai/sdk";
import { generateText, modelMessageSchema, type ModelMessage } from "ai";
import * as ai7 from "ai-7";
import type OpenAI from "openai";
import { expectTypeOf } from "vitest";
import * as z from "zod";
import {
  GraphBuilder,
  append,
  appendMessages,
  defineState,
  replace,
  toChatMessages,
  type StateOf,
} from "rxfabric";
import { fromModelMessages, toModelMessages } from "rxfabric/agent";

declare const anthropic: Anthropic;
declare const openai: OpenAI;
const model = "some-model";

const State = defineState({
  messages: appendMessages(),
  sdk: append(z.custom<ModelMessage>()),
  checked: append(modelMessageSchema),
  whole: z.array(z.custom<ModelMessage>()),
  sdk7: append(z.custom<ai7.ModelMessage>()),
  claude: append(z.custom<Anthropic.MessageParam>()),
  chat: append(z.custom<OpenAI.ChatCompletionMessageParam>()),
  items: append(z.custom<OpenAI.Responses.ResponseInputItem>()),
  own: append(z.object({ role: z.enum(["user", "assistant"]), content: z.string() })),
});

const graph = new GraphBuilder(State)
  .addNode("converted", async ({ messages }) => {
    const { response } = await generateText({ model, messages: toModelMessages(messages) });
    return { messages: fromModelMessages(response.messages) };
  })
  .addNode("sdk", async ({ sdk, checked, whole }) => {
    const { response } = await generateText({ model, messages: [...sdk, ...checked, ...whole] });
    const { messages } = response;
    return { sdk: messages, checked: messages, whole: [...whole, ...messages] };
  })
  .addNode("sdk7", async ({ sdk7 }) => {
    const { responseMessages } = await ai7.generateText({ model, messages: [...sdk7] });
    return { sdk7: responseMessages };
  })
  .addNode("claude", async ({ claude }) => {
    const { role, content } = await anthropic.messages.create({
      model,
      max_tokens: 100,
      messages: [...claude],
    });
    return { claude: [{ role, content }] };
  })
  .addNode("chat", async ({ chat }) => {
    const { choices } = await openai.chat.completions.create({ model, messages: [...chat] });
    return { chat: [choices[0]!.message] };
  })
  .addNode("thinking", async (state) => {
    const messages = toChatMessages(state.messages, { keep: ["reasoning_content"] });
    const { choices } = await openai.chat.completions.create({ model, messages });
    return { messages: choices[0]!.message };
  })
  .addNode("responses", async ({ items }) => {
    const { output } = await openai.responses.create({ model, input: [...items] });
    // The SDK's own types allow only some kinds of its output as input.
    return {
      items: output.filter(
        (item) =>
          item.type === "message" || item.type === "reasoning" || item.type === "function_call",
      ),
    };
  })
  .addNode("trim", ({ claude, sdk }) => ({ claude: replace(claude.slice(-9)), sdk: replace(sdk) }))
  .addEdge("trim", "chat", { stateFilter: (draft) => void draft.chat.pop() })
  .build();

void graph.run({
  claude: [{ role: "user", content: "Hi" }],
  sdk: [{ role: "user", content: "Hi" }],
});

declare const state: StateOf<typeof State>;
expectTypeOf(state.claude).toEqualTypeOf<readonly Anthropic.MessageParam[]>();
// @ts-expect-error the list itself is readonly
state.chat.push({ role: "user", content: "Hi" });
// @ts-expect-error and so is a message of the program's own shape
state.own[0]!.content = "";
// @ts-expect-error one SDK's message is not another's
void graph.run({ claude: [{ role: "tool", content: "42" }] });
