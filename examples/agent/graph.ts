// A tool-calling agent, built by hand on the openai SDK: think, run every requested tool side by
// side, and think again. For one that is ready-made, see docs/agents.md.
import OpenAI from "openai";
import * as z from "zod";
import {
  END,
  GraphBuilder,
  appendMessages,
  defineState,
  extendMessage,
  local,
  send,
  toChatMessages,
  type StepFunction,
  type Router,
} from "rxfabric";
import { toolDefinitions, tools } from "./tools.js";

const State = defineState({
  messages: appendMessages(),
  call: local(z.object({ id: z.string(), name: z.string(), arguments: z.string() })),
});

export interface Model {
  readonly openai: OpenAI;
  readonly model: string;
}

/** What a thinking model streams beside its text. The SDK has no type for it. */
const Thought = z.object({ reasoning_content: z.string().nullish() });

const think: StepFunction<typeof State, Model> = async function* ({ messages }, ctx) {
  const { openai, model } = ctx.context;
  const msg_id = ctx.id;
  const stream = openai.chat.completions.stream(
    {
      model,
      messages: toChatMessages(messages, { keep: ["reasoning_content"] }),
      tools: toolDefinitions,
    },
    // The graph does the retrying, and the signal closes the request when the run is cancelled.
    { signal: ctx.signal, maxRetries: 0 },
  );
  // The SDK's final message has only the last piece of a key that it does not know.
  let reasoning = "";
  for await (const chunk of stream) {
    const delta = chunk.choices[0]?.delta ?? {};
    reasoning += Thought.parse(delta).reasoning_content ?? "";
    if (delta.content) yield { messages: extendMessage(msg_id, delta.content) };
  }
  // The whole reply, with its tool calls, takes the place of the streamed text.
  yield {
    messages: { ...(await stream.finalMessage()), reasoning_content: reasoning || null, msg_id },
  };
};

const toTools: Router<typeof State> = ({ messages }) => {
  const reply = messages.at(-1);
  const calls = reply?.role === "assistant" ? (reply.tool_calls ?? []) : [];
  const sends = calls
    .filter((call) => call.type === "function")
    .map((call) => send("tool", { call: { id: call.id, ...call.function } }));
  return sends.length > 0 ? sends : END;
};

const result = (call: { id: string }, content: string) =>
  ({ messages: { role: "tool", tool_call_id: call.id, content } }) as const;

const runTool: StepFunction<typeof State, Model> = async (
  { call },
  { interrupt, once, signal },
) => {
  const tool = tools.get(call.name);
  if (!tool) return result(call, `There is no tool named ${call.name}.`);
  if (tool.needsApproval && (await interrupt(`${call.name}(${call.arguments})`)) !== true) {
    return result(call, "The user declined.");
  }
  return result(call, await once("run", () => tool.run(call.arguments, signal)));
};

export const agent = new GraphBuilder<typeof State, Model>(State)
  .addNode("think", think, {
    actionMode: "settled",
    retry: {
      count: 3,
      delay: (attempt) => 250 * 2 ** (attempt - 1),
      when: (error) => error instanceof OpenAI.RateLimitError,
    },
  })
  .addNode("tool", runTool, {
    timeout: 30_000,
    // The model is told what went wrong, and may try something else.
    onError: (error, { call }) => result(call, `The tool failed: ${String(error)}`),
  })
  .addConditionEdge("think", toTools, { possibleTargets: ["tool", END] })
  .addEdge("tool", "think")
  .setEntryPoint("think")
  .build({ name: "agent", maxTurns: 50 });
