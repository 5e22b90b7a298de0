import type OpenAI from "openai";
import { expectTypeOf } from "vitest";
import * as z from "zod";
import {
  GraphBuilder,
  defineState,
  extendMessage,
  reducer,
  removeMessages,
  replace,
  toChatMessages,
  type DeltaOf,
  type Message,
  type StateOf,
} from "rxfabric";
import { State } from "./fixtures.js";

declare const state: StateOf<typeof State>;
declare function write(delta: DeltaOf<typeof State>): void;

expectTypeOf(state).toEqualTypeOf<{
  readonly messages: readonly Message[];
  readonly title: string;
  readonly log: readonly string[];
  readonly total: number;
  readonly item: number;
  readonly note: string | undefined;
  readonly doc: { readonly tags: readonly string[] };
  readonly size: number;
  readonly votes: { readonly [name: string]: number };
}>();

write({});
write({ title: undefined, log: ["a"], total: 1, size: "text", votes: "ada" });
write({ log: replace(state.log.slice(-3)), note: replace(undefined), votes: replace({ ada: 1 }) });
write({ messages: { role: "user", content: "hi", mood: "calm" } });
write({ messages: [...state.messages, extendMessage("id", "text"), removeMessages(["id"])] });
write({ messages: replace(state.messages.slice(-3)) });

// @ts-expect-error an item, where a list is appended
write({ log: "a" });
// @ts-expect-error the reducer's value, where it takes its update
write({ votes: { ada: 1 } });
// @ts-expect-error the schema's output, where it takes its input
write({ size: 4 });
// @ts-expect-error a replacement of the wrong type
write({ log: replace([1]) });
// @ts-expect-error the title is not optional
write({ title: replace(undefined) });
// @ts-expect-error no such role
write({ messages: { role: "robot", content: "hi" } });
// @ts-expect-error a tool message needs its tool_call_id
write({ messages: { role: "tool", content: "42" } });
// @ts-expect-error only messages can be extended
write({ log: extendMessage("id", "text") });
// @ts-expect-error states are deeply readonly
state.doc.tags.push("a");
// @ts-expect-error and so are messages
state.messages[0]!.content = "";
// @ts-expect-error a field is a schema or a kind
defineState({ title: "text" });
// @ts-expect-error a recipe returns the field's type
reducer(z.number(), (a, b) => `${a}${b}`);

for (const message of state.messages) {
  if (message.role === "tool") expectTypeOf(message.tool_call_id).toBeString();
  if (message.role === "assistant") message.tool_calls?.map(({ id }) => id.length);
}

declare const openai: OpenAI;
declare const history: OpenAI.ChatCompletionUserMessageParam[];

write({ messages: history });
new GraphBuilder(State).addNode("ask", async ({ messages }, { signal }) => {
  const request = { model: "some-model", messages: toChatMessages(messages) };
  const { choices, usage } = await openai.chat.completions.create(request, { signal });
  const reply = choices[0]!.message;
  return { messages: [reply, { ...reply, usage }] };
});
