// An agent whose model does what the user's last message names.
import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { tool, wrapLanguageModel } from "ai";
import { agent, graphTool } from "rxfabric/agent";
import { scriptedModel } from "rxfabric/testing";
import * as z from "zod";

/** Each call reports 100 tokens in for each message, and 7 out. */
function counting(script) {
  const middleware = {
    specificationVersion: "v3",
    async wrapStream({ doStream, params }) {
      const usage = {
        inputTokens: { total: 100 * params.prompt.length },
        outputTokens: { total: 7 },
      };
      const transform = (part, to) =>
        to.enqueue(part.type === "finish" ? { ...part, usage } : part);
      return { stream: (await doStream()).stream.pipeThrough(new TransformStream({ transform })) };
    },
  };
  return wrapLanguageModel({ model: scriptedModel(script), middleware });
}

const REPLIES = {
  weather: [{ forecast: { city: "Lisbon" } }, { tides: { port: "Porto" } }],
  book: { book: { room: 12 } },
  wait: { hold: {} },
  research: { scout: { messages: [{ role: "user", content: "Look around" }] } },
  long: "many words ".repeat(400),
};

const scout = agent({ name: "scout", system: "You scout.", model: counting(() => "Found it.") });

export default agent({
  name: "helper",
  system: "Be <b>brief</b>.",
  model: counting(({ prompt }) => {
    const { role, content } = prompt.at(-1);
    return role === "user" ? (REPLIES[content[0].text] ?? `Heard ${content[0].text}.`) : "Done.";
  }),
  prepare: (messages) =>
    messages.map((message) =>
      message.content === "secret" ? { ...message, content: "[hidden]" } : message,
    ),
  compact: { above: 1000, keep: 50, model: counting(() => "In short.") },
  tools: {
    forecast: tool({
      description: "Tomorrow's weather",
      inputSchema: z.object({ city: z.string() }),
      execute: () => sleep(30, "Sunny"),
    }),
    tides: tool({
      inputSchema: z.object({ port: z.string() }),
      execute: () => Promise.reject(new Error("The gauge is down")),
    }),
    book: tool({
      inputSchema: z.object({ room: z.number() }),
      needsApproval: true,
      execute: () => "Booked",
    }),
    hold: tool({
      inputSchema: z.object({}),
      async execute(_input, { abortSignal: signal }) {
        while (!existsSync("go")) await sleep(20, undefined, { signal });
        return "Held";
      },
    }),
    scout: graphTool(scout, {
      description: "Sends a scout",
      inputSchema: z.object({ messages: z.array(z.any()) }),
    }),
  },
});
