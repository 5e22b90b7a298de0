// A local server that speaks the chat completions protocol. It is no model: its replies are scripted.
import { once } from "node:events";
import { createServer, type ServerResponse } from "node:http";
import { json } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import * as z from "zod";

const Request = z.object({
  messages: z.array(z.looseObject({ role: z.string(), content: z.unknown() })),
});
type Messages = z.infer<typeof Request>["messages"];

interface Reply {
  readonly text: string;
  readonly calls: readonly (readonly [name: string, city: string])[];
}

function replyTo(messages: Messages): Reply {
  const thisTurn = messages.slice(messages.findLastIndex(({ role }) => role === "user"));
  const results = thisTurn.filter(({ role }) => role === "tool").map(({ content }) => content);
  if (results.length === 0) {
    const calls = [
      ["forecast", "Oslo"],
      ["forecast", "Lisbon"],
    ] as const;
    return { text: "This reply is scripted. I will look up both forecasts.", calls };
  }
  if (results.length === 2) {
    return { text: `${results.join("; ")}. Lisbon it is.`, calls: [["book_trip", "Lisbon"]] };
  }
  return { text: `${results.at(-1)} That is the end of the script.`, calls: [] };
}

async function stream(
  response: ServerResponse,
  { text, calls }: Reply,
  turn: number,
  { pace, reasoning }: { pace: number; reasoning: readonly string[] },
) {
  const emit = (delta: object, finish_reason: string | null = null) => {
    const choices = [{ index: 0, delta, finish_reason }];
    const chunk = {
      id: `reply-${turn}`,
      object: "chat.completion.chunk",
      model: "scripted",
      choices,
    };
    response.write(`data: ${JSON.stringify(chunk)}\n\n`);
  };
  response.writeHead(200, { "content-type": "text/event-stream" });
  emit({ role: "assistant" });
  for (const reasoning_content of reasoning) emit({ reasoning_content });
  for (const content of text.split(/(?<= )/)) {
    emit({ content });
    await sleep(pace, undefined, { ref: false });
    if (response.destroyed) return;
  }
  calls.forEach(([name, city], index) => {
    const call = { index, id: `call-${turn}-${index}`, type: "function", function: { name } };
    emit({ tool_calls: [call] });
    emit({ tool_calls: [{ index, function: { arguments: JSON.stringify({ city }) } }] });
  });
  emit({}, calls.length > 0 ? "tool_calls" : "stop");
  response.end("data: [DONE]\n\n");
}

/**
 * Refuses its first `rateLimited` requests with 429. Then each reply has the pieces of `reasoning`,
 * and a word every `pace` milliseconds.
 */
export async function startScriptedServer({
  rateLimited = 1,
  pace = 15,
  reasoning = Array<string>(),
} = {}) {
  const requests: { messages: Messages; wasFinished: Promise<boolean> }[] = [];

  const server = createServer(async (request, response) => {
    const refuse = (status: number, message: string) =>
      response
        .writeHead(status, { "content-type": "application/json" })
        .end(JSON.stringify({ error: { message } }));
    const wasFinished = once(response, "close").then(() => response.writableFinished);
    const body = Request.safeParse(await json(request).catch(() => null));
    if (!body.success) return refuse(400, "Expected a chat completions request.");

    const { messages } = body.data;
    const turn = requests.push({ messages, wasFinished });
    if (turn <= rateLimited) return refuse(429, "Scripted rate limit.");
    await stream(response, replyTo(messages), turn, { pace, reasoning });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = z.object({ port: z.number() }).parse(server.address());

  return {
    baseURL: `http://127.0.0.1:${port}/v1`,
    requests,
    close() {
      server.close().closeAllConnections();
    },
  };
}
