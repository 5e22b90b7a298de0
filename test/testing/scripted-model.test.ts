import * as ai6 from "ai";
import * as ai7 from "ai-7";
import { agent } from "rxfabric/agent";
import { scriptedModel, simulate } from "rxfabric/testing";
import { expect, it } from "vitest";
import { ask, resultsOf, simple } from "../agent/kit.js";

it("gives texts, calls, and what a function makes of a request", async () => {
  const model = scriptedModel(
    ["Let me look.", { look: { at: 1 } }, { look: { at: 2 } }],
    ({ prompt }) => `${prompt.length} messages`,
  );
  const helper = agent({ model, tools: { look: simple(({ at }) => at) } });
  const from = await helper.run(ask());
  expect([resultsOf(from), from.output]).toEqual([["1", "2"], "3 messages"]);
  expect((await helper.run(ask(), { from })).output).toBe("5 messages");
  expect(model.requests.map(({ tools }) => tools[0].name)).toEqual(["look", "look", "look"]);
});

it("can take its time", async () => {
  const { duration } = await simulate(agent({ model: scriptedModel("a b c").paced(100) }), ask());
  expect(duration).toBe(300);
});

it.each([ai6, ai7])("serves the SDK's own calls (%#)", async (ai) => {
  const model = scriptedModel("One.", "Two more words");
  expect((await ai.generateText({ model, prompt: "Hi" })).text).toBe("One.");
  const words = [];
  for await (const word of ai.streamText({ model, prompt: "Hi" }).textStream) words.push(word);
  expect(words).toEqual(["Two", " more", " words"]);
});

it("throws an error of its script, and says when that has run out or is none", async () => {
  const helper = agent({ model: scriptedModel(new Error("Down.")) });
  await expect(helper.run(ask())).rejects.toThrow("Down.");
  await expect(helper.run(ask())).rejects.toThrow("no reply for call 2");
  expect(() => scriptedModel(7)).toThrow("a reply is a text");
});
