// Each option of the SDK's calls and tools is honoured, or refused when the agent is built.
import { readFileSync } from "node:fs";
import * as ai from "ai";
import { agent } from "rxfabric/agent";
import { scriptedModel, simulate } from "rxfabric/testing";
import { describe, expect, it, vi } from "vitest";
import * as z from "zod";
import { ask, partsOf, resultsOf, simple } from "./kit.js";

/** The names that the installed SDK's `generateText` takes apart. */
function optionsOfSdk(version) {
  const path = `node_modules/${version === 6 ? "ai" : "ai-7"}/src/generate-text/generate-text.ts`;
  const [list] = /^ +model: modelArg,$.*?\.\.\.settings/ms.exec(readFileSync(path, "utf8"));
  const [, indent] = /^( +)/.exec(list);
  const names = [...list.matchAll(new RegExp(`^${indent}([a-z]\\w+)`, "gm"))];
  return names.map(([, name]) => name);
}

const streaming = (start) => ({
  ...scriptedModel(),
  doStream: async () => ({ stream: new ReadableStream({ start }) }),
});

export function settingsSuite(version) {
  const model = scriptedModel(() => "Hi.");

  describe("the SDK's settings", () => {
    it("are all known to an agent", () => {
      const names = optionsOfSdk(version);
      expect(names.length).toBeGreaterThan(25);
      const unknown = names.filter((name) => {
        try {
          agent({ model, settings: { [name]: {} } });
          return false;
        } catch (error) {
          return /does not know|Did you mean/.test(error.message);
        }
      });
      expect(unknown).toEqual([]);
    });

    it.each([
      [{ onToolExecutionStart() {} }, "onEvent"],
      [{ experimental_refineToolInput: {} }, "inputSchema"],
      [{ onStepFinish() {} }, "middleware"],
      [{ toolCallConcurrency: 1 }, "toolConcurrency"],
      [{ timeout: { totalMs: 1 } }, "the run its option timeout"],
      [{ timeout: { chunkMS: 1 } }, 'Did you mean "chunkMs"?'],
      [{ temprature: 1 }, 'Did you mean "temperature"?'],
    ])("are refused with advice where they cannot hold (%#)", (settings, advice) => {
      expect(() => agent({ model, settings })).toThrow(advice);
    });

    it.each([
      [{ chunkMs: 300 }, 1300],
      [{ firstChunkMs: 200, chunkMs: 5000 }, 200],
    ])("bound a silence: %o", async (timeout, duration) => {
      const slow = streaming((stream) => {
        for (const ms of [250, 500, 750, 1000])
          setTimeout(() => stream.desiredSize && stream.enqueue(partsOf("on")[0]), ms);
      });
      const run = await simulate(agent({ model: slow, settings: { timeout } }), ask());
      expect([run.error.message, run.duration]).toEqual([
        expect.stringContaining("sent nothing"),
        duration,
      ]);
    });

    it("bound each tool, and give it its context and sandbox", async () => {
      const slow = simple(
        (_, { abortSignal }) =>
          new Promise((_, reject) => (abortSignal.onabort = () => reject(abortSignal.reason))),
      );
      const where = simple((_, { context, experimental_sandbox }) => [
        context,
        experimental_sandbox,
      ]);
      const settings = {
        timeout: { toolMs: 100, tools: { slowerMs: 900 } },
        toolsContext: { where: "own" },
        experimental_sandbox: "box",
      };
      const model = scriptedModel({ slow: {}, slower: {}, where: {} }, "Done.");
      const tools = { slow, slower: slow, where };
      const { state } = await simulate(agent({ model, tools, settings }), ask());
      expect(resultsOf(state)).toEqual([
        expect.stringContaining("100 ms"),
        expect.stringContaining("900 ms"),
        '["own","box"]',
      ]);
    });
  });

  describe("a tool's options", () => {
    it("hear of its arguments as they come, once each", async () => {
      const heard = [];
      const hear = (name) => (options) =>
        void heard.push([
          name,
          options.inputTextDelta ?? options.input,
          options.messages[0].content,
        ]);
      const callbacks = ["onInputStart", "onInputDelta", "onInputAvailable"];
      const it = simple(() => 1, Object.fromEntries(callbacks.map((name) => [name, hear(name)])));
      const model = streaming((stream) => {
        stream.enqueue({ type: "tool-input-start", id: "call_0", toolName: "it" });
        stream.enqueue({ type: "tool-input-delta", id: "call_0", delta: '{"a":1}' });
        for (const part of partsOf([["it", { a: 1 }]])) stream.enqueue(part);
        stream.close();
      });
      await simulate(agent({ model, tools: { it }, maxModelCalls: 1 }), ask());
      expect(heard).toEqual([
        ["onInputStart", undefined, "Hi"],
        ["onInputDelta", '{"a":1}', "Hi"],
        ["onInputAvailable", { a: 1 }, "Hi"],
      ]);
    });

    if (version < 7) return;

    it("describe it by its context, which its schema checks", async () => {
      const execute = vi.fn();
      const it = simple(execute, {
        description: ({ context }) => `For ${context.user}`,
        contextSchema: z.object({ user: z.string(), plan: z.string().default("free") }),
      });
      const model = scriptedModel({ it: {} }, "Done.");
      await agent({ model, tools: { it } }).run(ask(), { context: { user: "u1" } });
      expect(model.requests[0].tools[0].description).toBe("For u1");
      expect(execute.mock.calls[0][1].context).toEqual({ user: "u1", plan: "free" });
    });

    it("are refused where only the SDK's loop can honour them", () => {
      for (const it of [ai.toolSearch(), simple(() => 1, { deferLoading: true })])
        expect(() => agent({ model, tools: { it } })).toThrow("toolSearch or deferLoading");
    });
  });
}
