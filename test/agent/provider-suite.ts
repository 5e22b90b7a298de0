// What an agent must do on each major of `ai`, through the real provider packages.
import { tool } from "ai";
import { agent } from "rxfabric/agent";
import { durable, memoryStore } from "rxfabric/durable";
import { lastValueFrom, toArray } from "rxjs";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import * as z from "zod";
import { ask, simple } from "./kit.js";
import { PROVIDERS, call, resultsIn, serving } from "./provider-kit.js";

const weather = tool({
  inputSchema: z.object({ city: z.string() }),
  execute: ({ city }) => ({ city, celsius: 21 }),
});

export function providerSuite(packages) {
  const serve = serving(packages);

  describe.each(PROVIDERS)("an agent on %s", (provider) => {
    it("streams its text, runs its tools, and keeps each reply's usage", async () => {
      const calls = [call("weather", { city: "Oslo" })];
      const { model, requests } = await serve(
        provider,
        { text: "Looking.", calls },
        { text: "It is mild." },
      );
      const helper = agent({
        model,
        system: "Be brief.",
        tools: { weather },
        settings: { temperature: 0.25 },
      });
      const states = await lastValueFrom(helper.states$(ask()).pipe(toArray()));

      const { messages, output } = states.at(-1);
      const usage = { inputTokens: 11, outputTokens: 7, totalTokens: 18 };
      expect(messages).toMatchObject([
        { role: "user" },
        {
          content: "Looking.",
          tool_calls: [
            { id: "call_weather", function: { name: "weather", arguments: '{"city":"Oslo"}' } },
          ],
          usage,
        },
        { role: "tool", tool_call_id: "call_weather", content: '{"city":"Oslo","celsius":21}' },
        { content: "It is mild.", tool_calls: null, usage, finish_reason: "stop" },
      ]);
      expect(output).toBe("It is mild.");
      const texts = new Set(states.flatMap((state) => state.messages[3]?.content ?? []));
      expect([...texts]).toEqual(["It ", "It is ", "It is mil", "It is mild."]);
      expect(requests[0]).toMatchObject({ stream: true, temperature: 0.25 });
      expect(JSON.stringify(requests[0])).toContain("Be brief.");
      expect(resultsIn(requests[1])).toEqual([["call_weather", '{"city":"Oslo","celsius":21}']]);
    });

    it("takes a model by its id, and a history with a system message and an image", async () => {
      const { model, requests } = await serve(provider, { text: "A dot." });
      vi.stubGlobal("AI_SDK_DEFAULT_PROVIDER", { languageModel: () => model });
      onTestFinished(() => void vi.unstubAllGlobals());
      const image = { type: "image_url", image_url: { url: "data:image/png;base64,iVBORw0KGgo=" } };
      const messages = [
        { role: "developer", content: "Be brief." },
        { role: "user", content: [image] },
      ];
      expect((await agent({ model: "local/small" }).run({ messages })).output).toBe("A dot.");
      expect(JSON.stringify(requests[0])).toMatch(/^(?=.*Be brief)(?=.*iVBORw0KGgo=)/);
    });

    it.each(["ended", "broken"])("takes back a stream that is %s in mid-word", async (cut) => {
      const half = { text: "one tw", cut };
      const { model } = await serve(provider, half, half, { text: "one two three" });
      const tried = (count) => agent({ model, retry: { count, delay: 0 } }).run(ask());
      await expect(tried(0)).rejects.toMatchObject({ cause: { isRetryable: true } });
      const { messages } = await tried(1);
      expect(messages.map(({ content }) => content)).toEqual(["Hi", "one two three"]);
    });

    it("closes the request when the run is cancelled", async () => {
      const { model, closings } = await serve(provider, { text: "Well", cut: "hangs" });
      const stop = new AbortController();
      const onEvent = ({ type }) => type === "delta" && stop.abort();
      await expect(
        agent({ model }).run(ask(), { signal: stop.signal, onEvent }),
      ).rejects.toMatchObject({ code: "ABORTED" });
      await closings[0];
    });

    it("tells the model of bad arguments, an unknown tool and a tool's error", async () => {
      const execute = vi.fn();
      const tools = {
        weather: { ...weather, execute },
        fail: simple(() => Promise.reject(new Error("No line."))),
      };
      const calls = [
        call("weather", { city: 7 }),
        { ...call("weather", '{"city": "Os'), id: "call_torn" },
        call("constructor"),
        call("fail"),
      ];
      const { model, requests } = await serve(provider, { calls }, { text: "Sorry." });
      const { messages } = await agent({ model, tools }).run(ask());

      expect(execute).not.toHaveBeenCalled();
      expect(resultsIn(requests[1])).toEqual([
        ["call_weather", expect.stringMatching(/Invalid input for tool weather.*expected string/s)],
        ["call_torn", expect.stringMatching(/Invalid input for tool weather.*JSON/)],
        ["call_constructor", expect.stringContaining("constructor")],
        ["call_fail", expect.stringMatching("No line.")],
      ]);
      expect(messages.slice(2, -1).map(({ output_type }) => output_type)).toEqual(
        Array(4).fill("error-text"),
      );
    });

    it("runs tools in order under toolConcurrency 1, while the first waits for approval", async () => {
      const ran = [];
      const step = (name, more) => simple(() => (ran.push(name), "done"), more);
      const tools = {
        open: step("open", { needsApproval: true }),
        type: step("type"),
        submit: step("submit"),
      };
      const calls = Object.keys(tools).map((name) => call(name));
      const { model } = await serve(provider, { calls }, { text: "Sent." });
      const store = memoryStore();
      const runs = () => durable(agent({ model, tools, toolConcurrency: 1 }), { store });

      const { runId, interrupts } = await runs().start(ask());
      expect(ran).toEqual([]);
      expect(interrupts).toMatchObject([
        { key: "open", value: { tool: "open", input: {}, toolCallId: "call_open" } },
      ]);
      const { state } = await runs().resume(runId, {
        answers: { [interrupts[0].id]: { approved: true } },
      });
      expect(ran).toEqual(["open", "type", "submit"]);
      expect(state.messages.flatMap(({ tool_name }) => tool_name ?? [])).toEqual(ran);
    });

    it("gives every call a result after a stop between two tools", async () => {
      const slow = vi.fn(() => new Promise(() => {}));
      const tools = { slow: simple(slow), quick: simple(() => "the real result") };
      const { model, requests } = await serve(
        provider,
        { calls: [call("slow"), call("quick")] },
        { text: "Yes?" },
      );
      const runs = durable(agent({ name: "helper", model, tools }), { store: memoryStore() });
      onTestFinished(() => runs.close());
      const chat = runs.thread("t");

      const first = await chat.send(ask());
      await vi.waitFor(
        async () => expect((await runs.get(first)).state.messages).toHaveLength(3),
        20_000,
      );
      await chat.cancel();
      const { state } = await runs.outcome(await chat.send(ask("Stop.")));

      expect(resultsIn(requests[1])).toEqual([
        ["call_slow", expect.stringContaining("may or may not")],
        ["call_quick", "the real result"],
      ]);
      expect(state.messages.map(({ role, tool_name }) => tool_name ?? role)).toEqual([
        "user",
        "assistant",
        "slow",
        "quick",
        "user",
        "assistant",
      ]);
      expect(slow).toHaveBeenCalledOnce();
    });

    it("asks for output that fits its schema, and fails the attempt on any other", async () => {
      const misfit = { text: '{"stars":"many"}' };
      const { model, requests } = await serve(provider, misfit, { text: "Four" }, misfit, {
        text: '{"stars":4}',
      });
      const outputSchema = z.object({ stars: z.number().transform((stars) => stars * 20) });
      const rate = (retry) => agent({ model, outputSchema, retry }).run(ask());
      await expect(rate()).rejects.toThrow(/does not fit outputSchema.*expected number.*stars/s);
      await expect(rate()).rejects.toThrow(/does not fit outputSchema: it is not JSON/);
      expect(await rate({ count: 1 })).toMatchObject({
        output: { stars: 80 },
        messages: { length: 2 },
      });
      expect(JSON.stringify(requests[0])).toMatch(/json_object|json_schema/);
    });
  });

  describe("a thinking model's reply goes back as it came", () => {
    /** Through a store, and a pause between the two model calls. */
    async function secondRequest(provider, reply) {
      const { model, requests } = await serve(provider, reply, { text: "Done." });
      const tools = { look: simple(() => "seen", { needsApproval: true }) };
      const runs = durable(agent({ model, tools }), { store: memoryStore() });
      const { runId, interrupts } = await runs.start(ask());
      await runs.resume(runId, { answers: { [interrupts[0].id]: { approved: true } } });
      return requests[1].messages[1];
    }

    it("with its signatures, in order", async () => {
      const blocks = [
        { reasoning: "First." },
        { text: "Well, " },
        { redacted: "opaque" },
        { reasoning: "Second." },
        { text: "I look." },
        call("look"),
      ];
      expect((await secondRequest("anthropic", { blocks })).content).toMatchObject([
        { type: "thinking", thinking: "First.", signature: "signed First." },
        { type: "text", text: "Well, " },
        { type: "redacted_thinking", data: "opaque" },
        { type: "thinking", thinking: "Second.", signature: "signed Second." },
        { type: "text", text: "I look." },
        { type: "tool_use", id: "call_look" },
      ]);
    });

    it("with its reasoning_content", async () => {
      const reply = { reasoning: "I should look.", calls: [call("look")] };
      expect(await secondRequest("openai-compatible", reply)).toMatchObject({
        reasoning_content: "I should look.",
        tool_calls: [{ id: "call_look" }],
      });
    });
  });
}
