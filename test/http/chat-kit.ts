import { HttpAgent } from "@ag-ui/client";
import { MockLanguageModelV3 } from "ai/test";
import { agent } from "rxfabric/agent";
import { partsOf, simple } from "../agent/kit.js";
import { eventually } from "./kit.js";

export const ALL = ["read", "send", "cancel", "answer"];

/** An agent whose model the test speaks for: `(await call(0)).say("Hi").end()`. */
export function puppet(options = {}) {
  const [calls, ran] = [[], []];
  const doStream = async ({ prompt }) => ({
    stream: new ReadableStream({
      start(stream) {
        const call = {
          prompt,
          say: (delta) => (stream.enqueue({ type: "text-delta", id: "0", delta }), call),
          think: (delta) => (stream.enqueue({ type: "reasoning-delta", id: "r", delta }), call),
          add: (part) => (stream.enqueue(part), call),
          write: (toolName, delta) =>
            call
              .add({ type: "tool-input-start", id: "call_0", toolName })
              .add({ type: "tool-input-delta", id: "call_0", delta }),
          close: () => stream.close(),
          fail: () => stream.error(new Error("the node's secret")),
          end(toolCalls = "") {
            for (const part of partsOf(toolCalls)) stream.enqueue(part);
            stream.close();
          },
        };
        calls.push(call);
      },
    }),
  });
  const noted = (name, result) => (input) => (ran.push([name, input]), result);
  const tools = {
    weather: simple(noted("weather", { sky: "clear" })),
    time: simple(noted("time", "noon")),
    refund: simple(noted("refund", "refunded"), { needsApproval: true }),
  };
  const model = new MockLanguageModelV3({ doStream });
  const retry = { count: 1, delay: 1 };
  const graph = agent({ name: "helper", model, system: "secret prompt", tools, retry, ...options });
  const call = (at) => eventually(() => calls[at] ?? Promise.reject(new Error("not yet")));
  return { graph, call, calls, ran };
}

/** The real AG-UI client, with a record of its events. */
export function agUiClient(fetch, threadId = "t") {
  const client = new HttpAgent({ url: "/ag-ui", threadId, fetch });
  const events = [];
  client.subscribe({ onEvent: ({ event }) => void events.push(event) });
  const say = (content, more?) => {
    client.addMessage({ id: crypto.randomUUID(), role: "user", content });
    return client.runAgent(more);
  };
  const resolve = (payload) =>
    client.runAgent({
      resume: client.pendingInterrupts.map(({ id }) => ({
        interruptId: id,
        status: "resolved",
        payload,
      })),
    });
  const texts = () => client.messages.map(({ content }) => content);
  return { client, events, say, resolve, texts };
}

/** The class behind `useChat`, of either major of `ai`. */
export function chatClient(
  ai,
  fetch,
  { headers = {}, messages = [], prepareSendMessagesRequest, ...options } = {},
) {
  const state = {
    status: "ready",
    messages,
    pushMessage: (message) => void state.messages.push(structuredClone(message)),
    replaceMessage: (at, message) => void (state.messages[at] = structuredClone(message)),
    snapshot: (value) => structuredClone(value),
  };
  const transport = new ai.DefaultChatTransport({
    api: "/chat",
    fetch,
    headers,
    prepareSendMessagesRequest,
  });
  const chat = new ai.AbstractChat({ id: "t", state, transport, ...options });
  const parts = () => chat.lastMessage?.parts.filter(({ type }) => type !== "step-start") ?? [];
  const shown = () => parts().map((part) => part.text ?? `${part.type} ${part.state}`);
  const decide = (approved, reason?) =>
    chat.addToolApprovalResponse({
      id: parts().find(({ state }) => state === "approval-requested").approval.id,
      approved,
      reason,
    });
  return { chat, parts, shown, decide };
}
