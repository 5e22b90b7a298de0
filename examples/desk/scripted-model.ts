// Stands in for a model when there is no key. Like a real one, it goes by the conversation alone.
import { simulateReadableStream } from "ai";
import { MockLanguageModelV3 } from "ai/test";

type Call = Parameters<MockLanguageModelV3["doStream"]>[0];
type Reply = { text?: string; calls?: Record<string, object> };
type Order = { orderId: string; item: string; price: number; status: string };

/** What the customer said last, and each tool's result since then. */
function turnOf({ prompt }: Call) {
  const turn = prompt.slice(prompt.findLastIndex(({ role }) => role === "user"));
  const parts = turn.flatMap(({ role, content }) => (role === "system" ? [] : [...content]));
  const results = parts.filter((part) => part.type === "tool-result");
  return {
    said: parts[0]?.type === "text" ? parts[0].text : "",
    outputs: new Map(results.map(({ toolName, output }) => [toolName, output])),
  };
}

function replyTo(call: Call): Reply {
  const { said, outputs } = turnOf(call);
  const [found, refund] = [outputs.get("find_order"), outputs.get("refund")];
  const part = found?.type === "content" ? found.value[0] : undefined;
  const order = part?.type === "text" ? (JSON.parse(part.text) as Order) : undefined;

  if (call.tools?.some(({ name }) => name === "refund")) {
    if (!order) return { calls: { transfer_to_triage: {} } };
    const { orderId, item, price } = order;
    if (!refund) {
      const text = `I can refund the ${item} in full. A supervisor has to approve that first.`;
      return { text, calls: { refund: { orderId, amount: price } } };
    }
    return refund.type === "json"
      ? { text: `That is done: $${price} is on its way back to you. I am sorry for the trouble.` }
      : { text: "I am sorry, but the refund was not approved." };
  }

  const orderId = /A-\d+/i.exec(said)?.[0].toUpperCase();
  const wantsRefund = /refund|money|broken/i.test(said);
  if (!orderId) return { text: "I follow a script. Ask me about the order A-1001 or A-1002." };
  if (!found) {
    const text = `Thank you for writing to us. Give me a moment, and I will look up the order ${orderId} for you.`;
    return { text, calls: { find_order: { orderId }, ...(wantsRefund && { refund_policy: {} }) } };
  }
  if (!order) return { text: `I cannot find the order ${orderId}. Is the number right?` };
  if (!wantsRefund) return { text: `Your ${order.item} is ${order.status}.` };
  if (order.status !== "delivered")
    return { text: `Your ${order.item} is ${order.status}. We can refund it once it has arrived.` };
  return { text: "That can be refunded. I will pass you on.", calls: { transfer_to_billing: {} } };
}

export const scriptedModel = new MockLanguageModelV3({
  modelId: "scripted",
  async doStream(call) {
    const { text = "", calls = {} } = replyTo(call);
    const words = text.match(/\s*\S+/g) ?? [];
    const toolCalls = Object.entries(calls).map(([toolName, input], at) => ({
      type: "tool-call" as const,
      toolCallId: `call_${call.prompt.length}_${at}`,
      toolName,
      input: JSON.stringify(input),
    }));
    const finish = {
      type: "finish",
      finishReason: { unified: toolCalls.length > 0 ? "tool-calls" : "stop", raw: "end" },
      usage: {
        inputTokens: { total: 0, noCache: 0, cacheRead: 0, cacheWrite: 0 },
        outputTokens: { total: words.length, text: words.length, reasoning: 0 },
      },
    } as const;
    const tokens = words.map((delta) => ({ type: "text-delta" as const, id: "0", delta }));
    const chunks = [...tokens, ...toolCalls, finish];
    return { stream: simulateReadableStream({ chunks, chunkDelayInMs: 70 }) };
  },
});
