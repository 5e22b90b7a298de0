// A local stand-in for a provider. It speaks the chat completions and the Anthropic protocols.
import { once } from "node:events";
import { createServer } from "node:http";

const tokensOf = (text = "") => text.match(/.{1,3}/gs) ?? [];
const argumentsOf = ({ input = {} }) => (typeof input === "string" ? input : JSON.stringify(input));

function* chatEvents({ text, reasoning, calls = [] }) {
  const chunk = (delta, finish_reason = null) => ({ choices: [{ delta, finish_reason }] });
  for (const token of tokensOf(reasoning)) yield chunk({ reasoning_content: token });
  for (const token of tokensOf(text)) yield chunk({ content: token });
  for (const [index, call] of calls.entries()) {
    const opening = { id: call.id, type: "function", function: { name: call.name, arguments: "" } };
    yield chunk({ tool_calls: [{ index, ...opening, ...call.extra }] });
    for (const token of tokensOf(argumentsOf(call))) {
      yield chunk({ tool_calls: [{ index, function: { arguments: token } }] });
    }
  }
  yield "end";
  yield {
    ...chunk({}, calls.length > 0 ? "tool_calls" : "stop"),
    usage: { prompt_tokens: 11, completion_tokens: 7, total_tokens: 18 },
  };
}

function* anthropicEvents({ text, reasoning, calls = [], blocks }) {
  blocks ??= [...(reasoning ? [{ reasoning }] : []), ...(text ? [{ text }] : []), ...calls];
  yield { type: "message_start", message: { id: "msg_1", usage: { input_tokens: 11 } } };
  for (const [index, block] of blocks.entries()) {
    const start = (content_block) => ({ type: "content_block_start", index, content_block });
    const delta = (delta) => ({ type: "content_block_delta", index, delta });
    if (block.redacted) yield start({ type: "redacted_thinking", data: block.redacted });
    else if (block.reasoning) {
      yield start({ type: "thinking", thinking: "" });
      for (const thinking of tokensOf(block.reasoning))
        yield delta({ type: "thinking_delta", thinking });
      yield delta({ type: "signature_delta", signature: `signed ${block.reasoning}` });
    } else if (block.text) {
      yield start({ type: "text", text: "" });
      for (const text of tokensOf(block.text)) yield delta({ type: "text_delta", text });
    } else {
      yield start({ type: "tool_use", id: block.id, name: block.name, input: {} });
      for (const partial_json of tokensOf(argumentsOf(block)))
        yield delta({ type: "input_json_delta", partial_json });
    }
    if (index === blocks.length - 1) yield "end";
    yield { type: "content_block_stop", index };
  }
  const stop_reason = blocks.some(({ id }) => id) ? "tool_use" : "end_turn";
  yield { type: "message_delta", delta: { stop_reason }, usage: { output_tokens: 7 } };
  yield { type: "message_stop" };
}

/**
 * Gives the replies in turn: `{ text, reasoning, calls }`, or `{ status }` for a refusal. With
 * `cut`, the reply lacks its end: the response is ended, its socket is broken, or it hangs.
 */
export async function startProvider(replies) {
  const requests = [];
  const closings = [];
  const server = createServer(async (request, response) => {
    let body = "";
    for await (const chunk of request) body += chunk;
    const reply = replies[requests.push(JSON.parse(body)) - 1] ?? { status: 400 };
    closings.push(once(response, "close"));
    if (reply.status) {
      response.writeHead(reply.status, { "content-type": "application/json" });
      const error = { type: "rate_limit_error", message: `Refused with ${reply.status}` };
      return response.end(JSON.stringify({ type: "error", error }));
    }
    response.writeHead(200, { "content-type": "text/event-stream" });
    const eventsOf = request.url.endsWith("/messages") ? anthropicEvents : chatEvents;
    for (const event of eventsOf(reply)) {
      if (event !== "end") response.write(`data: ${JSON.stringify(event)}\n\n`);
      else if (reply.cut === "hangs") return;
      else if (reply.cut === "broken") return response.write("\n", () => response.destroy());
      else if (reply.cut) break;
    }
    response.end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const close = () => void server.close().closeAllConnections();
  return { baseURL: `http://127.0.0.1:${server.address().port}/v1`, requests, closings, close };
}
