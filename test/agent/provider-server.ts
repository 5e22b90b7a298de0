// A local stand-in for a provider. It speaks chat completions, and Anthropic's and OpenAI's own protocols.
import { once } from "node:events";
import { createServer } from "node:http";

const tokensOf = (text = "") => text.match(/.{1,3}/gs) ?? [];
const argumentsOf = ({ input = {} }) => (typeof input === "string" ? input : JSON.stringify(input));

function* chatEvents({ text, reasoning, calls = [], finish, error }) {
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
  if (error) return yield { error: { message: error, type: `${error.toLowerCase()}_error` } };
  const reason = finish?.replace("-", "_") ?? (calls.length > 0 ? "tool_calls" : "stop");
  const cached = { prompt_tokens_details: { cached_tokens: 4 } };
  const usage = { prompt_tokens: 11, completion_tokens: 7, total_tokens: 18, ...cached };
  yield { ...chunk({}, reason), usage };
}

const STOP_REASONS = { length: "max_tokens", "content-filter": "refusal", stop: "end_turn" };

function* anthropicEvents({ text, reasoning, calls = [], blocks, finish, error, container }) {
  blocks ??= [...(reasoning ? [{ reasoning }] : []), ...(text ? [{ text }] : []), ...calls];
  const usage = { input_tokens: 7, cache_read_input_tokens: 4 };
  yield { type: "message_start", message: { id: "msg_1", usage } };
  for (const [index, block] of blocks.entries()) {
    const start = (content_block) => ({ type: "content_block_start", index, content_block });
    const delta = (delta) => ({ type: "content_block_delta", index, delta });
    if (block.type) yield start(block);
    else if (block.redacted) yield start({ type: "redacted_thinking", data: block.redacted });
    else if (block.reasoning) {
      yield start({ type: "thinking", thinking: "" });
      for (const thinking of tokensOf(block.reasoning))
        yield delta({ type: "thinking_delta", thinking });
      yield delta({ type: "signature_delta", signature: `signed ${block.reasoning}` });
    } else if (block.text) {
      yield start({ type: "text", text: "" });
      for (const text of tokensOf(block.text)) yield delta({ type: "text_delta", text });
    } else {
      const type = block.isProviders ? "server_tool_use" : "tool_use";
      yield start({ type, id: block.id, name: block.name, input: {} });
      for (const partial_json of tokensOf(argumentsOf(block)))
        yield delta({ type: "input_json_delta", partial_json });
    }
    if (index === blocks.length - 1) yield "end";
    yield { type: "content_block_stop", index };
  }
  if (error) {
    const type = `${error.toLowerCase()}_error`;
    return yield { type: "error", error: { type, message: error } };
  }
  const usual = blocks.some(({ id }) => id) ? "tool_use" : "end_turn";
  const delta = { stop_reason: STOP_REASONS[finish] ?? finish ?? usual, container };
  yield { type: "message_delta", delta, usage: { output_tokens: 7 } };
  yield { type: "message_stop" };
}

const INCOMPLETE = { length: "max_output_tokens", "content-filter": "content_filter" };

function* responseEvents({ text, calls = [], items = [], finish, error }, serial) {
  yield {
    type: "response.created",
    response: { id: `resp_${serial}`, created_at: 1, model: "gpt" },
  };
  const all = [
    ...(text ? [{ type: "message", text }] : []),
    ...calls.map((call) => ({
      type: "function_call",
      call_id: call.id,
      name: call.name,
      arguments: argumentsOf(call),
      status: "completed",
    })),
    ...items,
  ];
  for (const [output_index, { text, ...given }] of all.entries()) {
    const item = { id: `item_${serial}_${output_index}`, ...given };
    const at = { item_id: item.id, output_index };
    const opening = item.type === "function_call" ? { ...item, arguments: "" } : item;
    yield { type: "response.output_item.added", output_index, item: opening };
    for (const delta of tokensOf(text)) yield { type: "response.output_text.delta", ...at, delta };
    for (const delta of item.type === "function_call" ? tokensOf(item.arguments) : [])
      yield { type: "response.function_call_arguments.delta", ...at, delta };
    if (output_index === all.length - 1) yield "end";
    yield { type: "response.output_item.done", output_index, item };
  }
  if (error) {
    const code = `${error.toLowerCase()}_error`;
    return yield { type: "error", sequence_number: 9, error: { type: code, code, message: error } };
  }
  const usage = { input_tokens: 11, input_tokens_details: { cached_tokens: 4 }, output_tokens: 7 };
  const reason = finish === "stop" ? undefined : (INCOMPLETE[finish] ?? finish);
  const response = { usage, incomplete_details: reason ? { reason } : null };
  yield { type: reason ? "response.incomplete" : "response.completed", response };
}

const PROTOCOLS = { completions: chatEvents, messages: anthropicEvents, responses: responseEvents };

/**
 * Gives the replies in turn: `{ text, reasoning, calls, finish }`, `{ status, headers, body }` for a refusal,
 * or a function of the request that gives one. With `error`, the stream ends in that error. With
 * `cut`, the reply lacks its end: the response is ended, its socket is broken, or it hangs.
 */
export async function startProvider(replies) {
  const requests = [];
  const closings = [];
  const server = createServer(async (request, response) => {
    let body = "";
    for await (const chunk of request) body += chunk;
    const serial = requests.push(JSON.parse(body));
    const next = replies[serial - 1] ?? { status: 400 };
    const reply = typeof next === "function" ? next(body) : next;
    closings.push(once(response, "close"));
    if (reply.status) {
      response.writeHead(reply.status, { "content-type": "application/json", ...reply.headers });
      const error = { type: "refusal", message: `Refused with ${reply.status}`, ...reply.body };
      return response.end(JSON.stringify({ type: "error", error }));
    }
    response.writeHead(200, { "content-type": "text/event-stream" });
    for (const event of PROTOCOLS[request.url.split("/").at(-1)](reply, serial)) {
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
