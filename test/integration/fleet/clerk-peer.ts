// An agent whose refund needs approval. The parent process says when a refund is through, and
// dictates the reply that follows, up to a full stop.
import { tool } from "ai";
import { MockLanguageModelV3 } from "ai/test";
import { agent } from "rxfabric/agent";
import { firstValueFrom, fromEvent, takeWhile } from "rxjs";
import * as z from "zod";
import { partsOf } from "../../agent/kit.js";
import { runPeer } from "./peer.js";

const told$ = fromEvent(process, "message", (word) => word);

function reply(begin, { prompt }, stream) {
  const orderId = prompt[0].content[0].text;
  function end(parts) {
    for (const part of parts) stream.enqueue(part);
    stream.close();
  }
  if (prompt.at(-1).role !== "tool") return end(partsOf([["refund", { orderId }]]));
  told$.pipe(takeWhile((word) => word !== ".")).subscribe({
    next: (delta) => stream.enqueue({ type: "text-delta", id: "0", delta }),
    complete: () => end(partsOf(".")),
  });
  begin(orderId, "reply");
}

await runPeer((begin) => {
  const model = new MockLanguageModelV3({
    doStream: async (call) => ({
      stream: new ReadableStream({ start: (stream) => reply(begin, call, stream) }),
    }),
  });
  const refund = tool({
    inputSchema: z.object({ orderId: z.string() }),
    needsApproval: true,
    async execute({ orderId }) {
      begin(orderId, "refund");
      await firstValueFrom(told$);
      return `Refunded ${orderId}`;
    },
  });
  return agent({ name: "helper", model, tools: { refund } });
});
