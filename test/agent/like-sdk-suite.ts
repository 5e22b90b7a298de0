// For the same replies, an agent runs the tools that the SDK's own loop runs, and sends what it sends.
import * as ai from "ai";
import fc from "fast-check";
import { agent } from "rxfabric/agent";
import { describe, expect, it } from "vitest";
import * as z from "zod";
import { ask } from "./kit.js";
import { PROVIDERS, openProvider } from "./provider-kit.js";

const aCall = fc.record({
  id: fc.constantFrom("a", "b", "c"),
  name: fc.constantFrom("pay", "pay", "look", "fail", "brief", "missing"),
  input: fc.constantFrom({ amount: 5 }, { amount: 900, stray: 1 }, {}, "", { amount: "x" }, '{"am'),
});
const usually = (value, ...others) =>
  fc.oneof(
    { arbitrary: fc.constant(value), weight: others.length * 2 },
    ...others.map(fc.constant),
  );
const aReply = fc.record({
  reasoning: fc.constantFrom(undefined, "Let me see."),
  text: fc.constantFrom(undefined, "Well.", "Two words"),
  calls: fc.array(aCall, { maxLength: 3 }),
  finish: usually(undefined, "stop", "length", "content-filter", "novel"),
  error: usually(undefined, undefined, undefined, "Invalid"),
});

function toolsFor(ran) {
  const inputSchema = z.object({ amount: z.number().default(1) });
  const noting = (name, result, more?) =>
    ai.tool({ inputSchema, execute: (input) => (ran.push([name, input]), result(input)), ...more });
  return {
    pay: noting("pay", ({ amount }) => ({ paid: amount })),
    look: noting("look", () => "seen"),
    fail: noting("fail", () => Promise.reject(new RangeError("Too far."))),
    brief: noting("brief", () => [1, 2], { toModelOutput: () => ({ type: "text", value: "two" }) }),
  };
}

/** Where an agent differs on purpose, the SDK is made to do the same. */
const asDesigned = {
  specificationVersion: "v3",
  async wrapStream({ doStream }) {
    const { stream, ...rest } = await doStream();
    let hasFailed = false;
    const transform = (part, controller) => {
      hasFailed ||= part.type === "error";
      if (part.type !== "finish") return controller.enqueue(part);
      const { unified, raw } = part.finishReason;
      // Complete calls run whatever the provider's name for its reason, and none after an error.
      const reason = hasFailed ? "error" : unified === "other" ? "stop" : unified;
      controller.enqueue({ ...part, finishReason: { unified: reason, raw } });
    };
    return { ...rest, stream: stream.pipeThrough(new TransformStream({ transform })) };
  },
};

async function withSdk(model, tools) {
  let hasFailed = false;
  const result = ai.streamText({
    model: ai.wrapLanguageModel({ model, middleware: asDesigned }),
    tools,
    prompt: "Hi",
    maxRetries: 0,
    // An error in mid-stream ends an agent's attempt, also if the calls before it were all invalid.
    stopWhen: () => hasFailed,
    onError: () => void (hasFailed = true),
  });
  await result.consumeStream();
}

const withAgent = (model, tools) =>
  agent({ model, tools, retry: { count: 0 } })
    .run(ask())
    .catch((error) => expect(error.code).toBe("NODE_FAILED"));

/** The SDK gives the results of twins in the order in which they end, and one package draws a twin's id. */
function withTwinsSorted(given) {
  const request = JSON.parse(JSON.stringify(given).replace(/(id":")[a-zA-Z\d]{16}"/g, '$1drawn"'));
  const results = [];
  const takeOut = (_, value) => {
    if (!value?.tool_use_id && value?.type !== "function_call_output") return value;
    results.push(JSON.stringify(value));
    return "a result";
  };
  return { rest: JSON.parse(JSON.stringify(request, takeOut)), results: results.sort() };
}

const hasTwins = ({ calls }) => new Set(calls.map(({ id }) => id)).size < calls.length;

export function likeSdkSuite(packages) {
  describe.each(PROVIDERS)("for any replies of %s", (provider) => {
    async function outcomeOf(loop, replies) {
      const script = [...replies, { text: "Done." }];
      const { model, requests, close } = await openProvider(packages, provider, script);
      const ran = [];
      await loop(model, toolsFor(ran)).finally(close);
      return {
        requests: replies.some(hasTwins) ? requests.map(withTwinsSorted) : requests,
        ran: ran.map((one) => JSON.stringify(one)).sort(),
      };
    }

    it("an agent runs the tools that streamText runs, and sends its requests", async () => {
      let runs = 0;
      let followUps = 0;
      const replies = fc.array(aReply, { minLength: 1, maxLength: 3 });
      const property = fc.asyncProperty(replies, async (replies) => {
        const ours = await outcomeOf(withAgent, replies);
        expect(ours).toEqual(await outcomeOf(withSdk, replies));
        runs += ours.ran.length;
        followUps += ours.requests.length - 1;
      });
      await fc.assert(property, { seed: 24, numRuns: 60 });
      expect(Math.min(runs, followUps)).toBeGreaterThan(10);
    });
  });
}
