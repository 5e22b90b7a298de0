import { setTimeout } from "node:timers/promises";
import { createAnthropic } from "anthropic-provider-4";
import { afterEach, expect, it, vi } from "vitest";

afterEach(() => {
  vi.doUnmock("ai");
  vi.resetModules();
});

async function expectAdvice(model, words) {
  const { agent } = await import("rxfabric/agent");
  const onEvent = vi.fn();
  const run = agent({ model, retry: { count: 2 } }).run(
    { messages: { role: "user", content: "Hi" } },
    { onEvent },
  );
  await expect(run).rejects.toMatchObject({
    code: "MISSING_PACKAGE",
    message: expect.stringMatching(words),
  });
  expect(onEvent.mock.calls.map(([{ type }]) => type)).not.toContain("node-retry");
}

const unused = { doStream: expect.unreachable };

it("says what to install if ai is missing", async () => {
  vi.doMock("ai", () => Promise.reject(new Error("Cannot find package 'ai'")));
  await expectAdvice(unused, /cannot load the package ai.*npm install ai@6/s);
});

it("lets a simulation wait until ai has loaded", async () => {
  const { ask, scripted } = await import("./kit.js");
  vi.doMock("ai", (original) => setTimeout(500).then(original));
  const { simulate } = await import("rxfabric/testing");
  const { agent } = await import("rxfabric/agent");
  const { state } = await simulate(agent({ model: scripted("Hello.") }), ask());
  expect(state.output).toBe("Hello.");
});

it("says what to install if ai is too old", async () => {
  vi.doMock("ai", () => ({ generateText: expect.unreachable }));
  await expectAdvice(unused, /version 6 or 7.*npm install ai@6/);
});

it("says what to install for a provider of the next major version", async () => {
  const model = createAnthropic({ apiKey: "none", fetch: expect.unreachable })("claude-sonnet-4-5");
  await expectAdvice(model, /specification v4.*ai@7 for a v4 model/);
});
