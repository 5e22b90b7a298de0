import { tool } from "ai";
import { describe, expect, it } from "vitest";
import * as z from "zod";
import { agent } from "rxfabric/agent";
import { durable, memoryStore } from "rxfabric/durable";
import { scriptedModel } from "rxfabric/testing";
import { requestsOf } from "../../src/durable/read/model-requests.js";
import { entriesOf } from "../durable/kit.js";

const look = tool({
  description: "Looks something up",
  inputSchema: z.object({ at: z.number() }),
  execute: ({ at }) => `Result ${at}: ${"many words ".repeat(50)}`,
});

/** Each turn has so many calls of the tool, and then an answer. */
function chatOf(calls, options = {}, store = memoryStore()) {
  let count = 0;
  const model = scriptedModel(() => (++count % (calls + 1) ? { look: { at: count } } : "Done."));
  const graph = agent({
    model,
    tools: { look },
    system: "Be brief.",
    maxModelCalls: 999,
    ...options,
  });
  const runs = durable(graph, { store });
  const turn = (runId) =>
    runs.start({ messages: { role: "user", content: `Turn ${runId}` } }, { runId, threadId: "t" });
  const entries = async (runId) => entriesOf(await store.read(runId, 0));
  async function requests(runId) {
    const [steps, all] = [await runs.history(runId), await entries(runId)];
    return steps.flatMap(({ stepId }, at) =>
      requestsOf(all, stepId).map((request) => ({
        ...request,
        messages: request.messagesOf(steps[at - 1].state.messages),
      })),
    );
  }
  const bytes = async (runId) =>
    JSON.stringify((await entries(runId)).filter(({ type }) => type === "request")).length;
  return { model, turn, entries, requests, bytes };
}

const copies = (messages) => messages.map((message) => ({ ...message, msg_id: undefined }));
const hidesResults = (messages) =>
  messages.map((message, at) =>
    message.role === "tool" ? { ...message, content: `Hidden ${at}` } : message,
  );

describe("what a model was sent", () => {
  it.each([
    ["as it is", undefined],
    ["after a prepare that copies", copies],
    ["after one that rewrites", hidesResults],
    [
      "after one that drops and adds",
      (all) => [{ role: "user", content: "Note" }, ...all.slice(-2)],
    ],
  ])("can be read back %s", async (_, prepare) => {
    const { model, turn, requests } = chatOf(2, { prepare });
    await turn("1");
    await turn("2");

    const stored = [...(await requests("1")), ...(await requests("2"))];

    const textOf = (content) =>
      typeof content === "string"
        ? content
        : (content?.[0].text ?? content?.[0].output?.value ?? "");
    const brief = (messages) => messages.map(({ role, content }) => `${role}: ${textOf(content)}`);
    expect(stored.map(({ system, messages }) => [`system: ${system}`, ...brief(messages)])).toEqual(
      model.requests.map(({ prompt }) => brief(prompt)),
    );
    expect(stored[5].tools).toMatchObject([{ name: "look", inputSchema: { required: ["at"] } }]);
    expect(stored[5].messagesOf([])?.length ?? 0).toBe(0);
  });

  it("shows a summary's own call, and then the summary in place of what it covers", async () => {
    const compact = { above: 400, keep: 100, model: scriptedModel(() => "In short.") };
    const { turn, requests } = chatOf(5, { compact });
    await turn("1");

    const stored = await requests("1");
    const at = stored.findIndex(({ purpose }) => purpose === "summary");

    expect(stored[at].messages[0].content).toContain("Result 1");
    expect(JSON.stringify(stored[at + 1].messages)).toContain("In short.");
    expect(JSON.stringify(stored[at + 1].messages)).not.toContain("Result 1");
  });

  it("is kept of a call that failed", async () => {
    const { turn, entries } = chatOf(0, { model: scriptedModel(new Error("Refused")) });

    await expect(turn("1")).rejects.toThrow("Refused");

    expect((await entries("1")).map(({ type }) => type).slice(-2)).toEqual(["request", "end"]);
  });

  it.each([undefined, copies, hidesResults])(
    "takes room in proportion to the calls (%#)",
    async (prepare) => {
      const [short, long] = [chatOf(10, { prepare }), chatOf(100, { prepare })];
      await Promise.all([short.turn("1"), long.turn("1")]);

      expect(await long.bytes("1")).toBeLessThan(11 * (await short.bytes("1")));
    },
  );

  it.each([undefined, copies])(
    "takes no more room in a late turn than in the first (%#)",
    async (prepare) => {
      const { turn, bytes } = chatOf(1, { prepare });
      for (let count = 1; count <= 30; count++) await turn(`${count}`);

      expect(await bytes("30")).toBeLessThan(1.1 * (await bytes("1")));
    },
  );

  it.each([
    ["a text", (text) => text],
    ["parts", (text) => ({ content: [{ type: "text", text }] })],
  ])("holds a large result in %s by reference, and gives it back as it was sent", async (_, of) => {
    const toModelOutput = ({ output }) =>
      output.content ? { type: "content", value: output.content } : { type: "text", value: output };
    const big = { ...look, toModelOutput, execute: ({ at }) => of(`${at} 😀 `.repeat(9000)) };
    const { model, turn, bytes, requests } = chatOf(1, {
      tools: { look: big },
      maxResultLength: 10_001,
    });
    for (const runId of ["1", "2", "3"]) await turn(runId);

    expect(await bytes("3")).toBeLessThan(5000);
    const textIn = (content) => content[0].text ?? content;
    const results = (messages) => messages.filter(({ role }) => role === "tool");
    const sent = results(model.requests.at(-1).prompt).map(({ content }) =>
      textIn(content[0].output.value),
    );
    const { messages } = (await requests("3")).at(-1);
    expect(results(messages).map(({ content }) => textIn(content))).toEqual(sent);
    expect(sent).toEqual(Array(3).fill(expect.stringContaining("are left out")));
  });

  it("costs no commit of its own", async () => {
    const store = memoryStore();
    const commits = [];
    const append = (runId, commit) => (
      commits.push(entriesOf(commit.entries)),
      store.append(runId, commit)
    );
    await chatOf(1, {}, { ...store, append }).turn("1");

    const withRequest = commits.filter(([{ type }]) => type === "request");
    expect(withRequest.map((entries) => entries.at(-1).type)).toEqual(["step", "step"]);
  });
});
