import { resultsIn, saidIn, scripted, sinceAnswer } from "../shared/scripted.js";
import type { Prompt, Reply } from "../shared/scripted.js";
import type { Order } from "./orders.js";

const orderIdIn = (prompt: Prompt) => /A-\d+/i.exec(saidIn(prompt).join())?.[0].toUpperCase();
const outputsOf = (prompt: Prompt, tool: string) =>
  resultsIn(prompt).flatMap(({ toolName, output }) => (toolName === tool ? [output] : []));

/** The request that is being worked on, and its order. A "Thanks!" in mid-work does not replace it. */
function requestIn(prompt: Prompt) {
  const open = sinceAnswer(prompt);
  const turn = open.slice(
    Math.max(
      0,
      open.findLastIndex((one) => orderIdIn([one])),
    ),
  );
  const lookUps = outputsOf(turn, "find_order");
  const part = lookUps.flatMap((output) => (output.type === "content" ? output.value : []))[0];
  const found = part?.type === "text" ? (JSON.parse(part.text) as Order | null) : undefined;
  return { said: saidIn(turn).join(" "), orderId: orderIdIn(turn), tries: lookUps.length, found };
}

function billing(prompt: Prompt): Reply {
  const news = prompt.slice(prompt.findLastIndex(({ role }) => role === "assistant"));
  const [refund] = outputsOf(news, "refund");
  if (refund) {
    const calls: Reply["calls"] = orderIdIn(news) ? [["transfer_to_triage", {}]] : [];
    if (refund.type === "execution-denied")
      return { text: "I am sorry, but the refund was not approved.", calls };
    if (refund.type !== "json") return { text: "That refund has not been confirmed.", calls };
    const { refunded } = refund.value as { refunded: number };
    const text = `That is done: $${refunded} is on its way back to you. I am sorry for the trouble.`;
    return { text, calls };
  }
  const { found } = requestIn(prompt);
  if (!found) return { calls: [["transfer_to_triage", {}]] };
  const text = `I can refund the ${found.item} in full. A supervisor has to approve that first.`;
  return { text, calls: [["refund", { orderId: found.orderId, amount: found.price }]] };
}

function triage(prompt: Prompt): Reply {
  const { said, orderId, tries, found } = requestIn(prompt);
  const wantsRefund = /refund|money|broken/i.test(said);
  if (!orderId) return { text: "I follow a script. Ask me about an order from A-1001 to A-1005." };
  if (tries === 0) {
    const text = `Thank you for writing to us. Give me a moment, and I will look up the order ${orderId} for you.`;
    const policy: Reply["calls"] = wantsRefund ? [["refund_policy", {}]] : [];
    return { text, calls: [["find_order", { orderId }], ...policy] };
  }
  if (found === undefined && tries === 1) return { calls: [["find_order", { orderId }]] };
  if (found === undefined) return { text: "I cannot reach our orders just now. Please try later." };
  if (found === null) return { text: `I cannot find the order ${orderId}. Is the number right?` };
  const { item, status } = found;
  if (status === "refunded") return { text: `Your ${item} has been refunded already.` };
  if (!wantsRefund) return { text: `Your ${item} is ${status}.` };
  if (status !== "delivered")
    return { text: `Your ${item} is ${status}. We can refund it once it has arrived.` };
  return {
    text: "That can be refunded. I will pass you on.",
    calls: [["transfer_to_billing", {}]],
  };
}

export const scriptedModel = scripted("scripted", (prompt, tools) =>
  tools.includes("refund") ? billing(prompt) : triage(prompt),
);
