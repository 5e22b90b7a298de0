import { setMaxListeners } from "node:events";
import { BaseChatModel } from "@langchain/core/language_models/chat_models";
import { AIMessageChunk } from "@langchain/core/messages";
import { ChatGenerationChunk } from "@langchain/core/outputs";
import { tool } from "@langchain/core/tools";
import { createReactAgent } from "@langchain/langgraph/prebuilt";
import * as z from "zod";
import { CALLS, QUESTION, TOKENS, look } from "./agent-turn.js";

setMaxListeners(0);

const chunkOf = (fields) =>
  new ChatGenerationChunk({ text: fields.content, message: new AIMessageChunk(fields) });

class MockModel extends BaseChatModel {
  _llmType() {
    return "mock";
  }

  bindTools() {
    return this;
  }

  async *_streamResponseChunks(messages, _options, runManager) {
    const calling = CALLS.map(({ args, ...call }, index) => ({
      ...call,
      index,
      args: JSON.stringify(args),
    }));
    const pieces =
      messages.length > 1
        ? TOKENS.map((content) => ({ content }))
        : [{ content: "", tool_call_chunks: calling }];
    for (const fields of pieces) {
      const chunk = chunkOf(fields);
      yield chunk;
      await runManager?.handleLLMNewToken(chunk.text, undefined, undefined, undefined, undefined, {
        chunk,
      });
    }
  }
}

const graph = createReactAgent({
  llm: new MockModel({}),
  tools: [tool(look, { name: "look", schema: z.object({ at: z.number() }) })],
});

export async function watchedTurn() {
  const seen = { tokens: 0, text: "", results: [] };
  for await (const [message] of await graph.stream(
    { messages: [QUESTION] },
    { streamMode: "messages" },
  )) {
    if (message.type === "tool") seen.results.push(message.content);
    else if (message.content) {
      seen.tokens++;
      seen.text += message.content;
    }
  }
  return seen;
}
