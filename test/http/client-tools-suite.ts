import * as ai from "ai";
import { agent, graphTool, team } from "rxfabric/agent";
import { chatTransport } from "rxfabric/ai-client";
import { connect } from "rxfabric/client";
import { serve } from "rxfabric/http";
import { scriptedModel } from "rxfabric/testing";
import { describe, expect, it } from "vitest";
import * as z from "zod";
import { ask, resultsOf, simple } from "../agent/kit.js";
import { agUiClient, chatClient } from "./chat-kit.js";
import { eventually, served } from "./kit.js";

const locate = simple(undefined);
const tools = { locate, time: simple(() => "x".repeat(50)) };
const helper = (replies, more = {}) =>
  agent({ name: "helper", model: scriptedModel(...replies), tools, ...more });

/** By default a client may send, and may not answer. */
function setUp(graph, options = {}) {
  const { runs } = served(graph);
  const handler = serve(runs, { authorize: () => true, ...options });
  const posted = [];
  const fetch = (url, init) => {
    if (init?.body) posted.push(init.body);
    return handler(new Request(new URL(url, "http://localhost"), init));
  };
  const transport = chatTransport("/", { fetch });
  const open = (run, more = {}) => {
    const ran = [];
    function onToolCall({ toolCall: { toolName: tool, toolCallId, input } }) {
      if (tool !== "locate") return;
      ran.push(input);
      if (run) void client.chat.addToolOutput({ tool, toolCallId, ...run(input) });
    }
    const client = chatClient(ai, fetch, { ...transport.chatOptions, onToolCall, ...more });
    const ends = (text) =>
      eventually(() =>
        expect([client.shown().at(-1), client.chat.status]).toEqual([text, "ready"]),
      );
    return { ...client, ran, ends };
  };
  const results = async () => resultsOf(await runs.thread("t").state());
  return { runs, fetch, posted, transport, open, results };
}

export function clientToolsSuite() {
  describe("a tool without execute", () => {
    it("is a question whose answer is its result, checked by its outputSchema", async () => {
      const asked = [];
      const onInterrupt = ({ key, value }) => (asked.push([key, value.input]), value.input.give);
      const graph = helper([[{ locate: { give: 1 } }, { locate: { give: "a" } }], "Done."], {
        tools: { locate: simple(undefined, { outputSchema: z.number() }) },
      });
      const state = await graph.run(ask(), { onInterrupt });
      expect(asked[0]).toEqual(["locate", { give: 1 }]);
      expect(resultsOf(state)).toEqual(["1", expect.stringMatching(/result for "locate" is inv/)]);
    });

    it.each([{}, { toolConcurrency: 1 }])("is answered by addToolOutput, with %j", async (more) => {
      const calls = [{ time: {} }, { locate: { who: "a" } }, { locate: { who: "b" } }];
      const { open, results, posted } = setUp(helper([calls, "Done."], more));
      const { chat, ends, ran, shown } = open(({ who }) =>
        who === "a" ? { output: { city: "Oslo" } } : { state: "output-error", errorText: "Off." },
      );
      await chat.sendMessage({ text: "Hi" });
      await ends("Done.");
      expect((await results()).slice(1)).toEqual(['{"city":"Oslo"}', "Off."]);
      expect(shown().slice(1, 3)).toEqual([
        "tool-locate output-available",
        "tool-locate output-error",
      ]);
      expect(ran).toHaveLength(2);
      expect(posted.join()).not.toContain("xxx");
    });

    it("works with the SDK's own transport", async () => {
      const { open, fetch, results } = setUp(helper([{ locate: {} }, "Done."]));
      const { chat, ends } = open(() => ({ output: undefined }), {
        transport: new ai.DefaultChatTransport({ api: "/chat", fetch }),
        sendAutomaticallyWhen: ai.lastAssistantMessageIsCompleteWithToolCalls,
      });
      await chat.sendMessage({ text: "Hi" });
      await ends("Done.");
      expect(await results()).toEqual(["null"]);
    });

    it("is run after a reload only if it has no result yet", async () => {
      const replies = [{ locate: { at: 1 } }, { locate: { at: 2 } }, "Done."];
      const { open, transport, results } = setUp(helper(replies));
      const first = open(undefined);
      await first.chat.sendMessage({ text: "Hi" });
      const { toolCallId } = first.parts()[0];
      await first.chat.addToolOutput({ tool: "locate", toolCallId, output: "one" });
      await eventually(() => expect([first.ran.length, first.chat.status]).toEqual([2, "ready"]));

      const second = open(() => ({ output: "two" }), { messages: await transport.history("t") });
      await second.chat.resumeStream();
      await second.ends("Done.");
      expect([second.ran, await results()]).toEqual([[{ at: 2 }], ["one", "two"]]);
      expect(second.parts()[0]).toMatchObject({ input: { at: 1 }, output: "one" });
    });

    it("is run from inside a graphTool and a team, and a handoff is not", async () => {
      const inner = graphTool(helper([{ locate: {} }, "Found."]), {
        description: "Finds.",
        inputSchema: z.object({}),
        toInput: () => ask(),
      });
      const members = {
        one: { model: scriptedModel({ transfer_to_two: {} }), handoffs: ["two"] },
        two: {
          model: scriptedModel([{ inner: {} }, { locate: {} }], "Done."),
          tools: { inner, locate },
        },
      };
      const { open, results } = setUp(team(members, { name: "desk" }));
      const { chat, ends, ran } = open(() => ({ output: "Oslo" }));
      await chat.sendMessage({ text: "Hi" });
      await ends("Done.");
      expect([ran.length, ...(await results())]).toEqual([
        2,
        "Handed over to two.",
        "Found.",
        "Oslo",
      ]);
    });

    it("is answered by AG-UI's tool messages", async () => {
      const calls = [{ locate: {} }, { time: {} }, { locate: {} }];
      const { fetch, results } = setUp(helper([calls, "Done."]));
      const { client, say, texts } = agUiClient(fetch);
      await say("Hi");
      expect(client.pendingInterrupts).toEqual([]);
      const [one, , two] = client.messages[1].toolCalls;
      client.addMessage({ id: "1", role: "tool", toolCallId: one.id, content: '{"city": "Oslo"}' });
      client.addMessage({ id: "2", role: "tool", toolCallId: two.id, content: "", error: "Off." });
      await client.runAgent();
      expect(await results()).toEqual(['{"city":"Oslo"}', "x".repeat(50), "Off."]);
      expect([texts().length, texts().at(-1)]).toEqual([6, "Done."]);
    });

    it("ends as unanswered at a new message, but not at the same message again", async () => {
      const seen = ({ prompt }) => (JSON.stringify(prompt).includes("Skip") ? "Fine." : "Hm.");
      const graph = helper([{ locate: {} }, seen]);
      const { open, fetch, runs, results } = setUp(graph, { allow: ["read", "send"] });
      const remote = connect("/", { fetch }).thread("t");
      const send = () => remote.send(ask(), { id: "first" });
      const runId = await send();
      await runs.outcome(runId);
      await send();
      expect((await runs.outcome(runId)).status).toBe("paused");

      const { chat, ends } = open(undefined);
      await chat.sendMessage({ text: "Skip it" });
      await ends("Fine.");
      expect(await results()).toEqual([expect.stringMatching(/left unanswered/)]);
    });

    it("does not hold up a message that came before the call", async () => {
      let letCall;
      const call = () => new Promise((resolve) => (letCall = () => resolve({ locate: {} })));
      const { open, runs, results } = setUp(helper([call, "Fine."]));
      await runs.thread("t").send(ask());
      const { chat, ends } = open(() => ({ output: "Oslo" }));
      await eventually(() => expect(letCall).toBeDefined());
      void chat.sendMessage({ text: "And be quick" });
      await eventually(async () => expect(await runs.list()).toHaveLength(2));
      letCall();
      await ends("Fine.");
      expect(await results()).toHaveLength(1);
    });

    it("opens no other question to a client that may only send, and none to one that may not", async () => {
      const refund = simple(() => "Paid.", { needsApproval: true });
      const graph = helper([{ locate: {}, refund: {} }], { tools: { locate, refund } });
      let maySend = true;
      const authorize = (_, { action }) => action !== "send" || maySend;
      const { runs, fetch } = setUp(graph, { authorize });
      const remote = connect("/", { fetch }).thread("t");
      const { interrupts } = await runs.outcome(await remote.send(ask()));
      const idOf = (name) => interrupts.find(({ key }) => key === name).id;
      const refused = (answers) =>
        expect(remote.answer(answers)).rejects.toMatchObject({ code: "FORBIDDEN" });

      await refused({ [idOf("locate")]: "Oslo", [idOf("refund")]: { approved: true } });
      maySend = false;
      await refused({ [idOf("locate")]: "Oslo" });
      maySend = true;
      await remote.answer({ [idOf("locate")]: "Oslo" });
    });
  });

  it("shows no client a summary", async () => {
    const compact = { above: 50, keep: 1, model: scriptedModel("Private gist.") };
    const { runs, open, fetch } = setUp(helper(["One. ".repeat(50), "Two."], { compact }));
    const { chat } = open(undefined);
    await chat.sendMessage({ text: "Hi" });
    await chat.sendMessage({ text: "More" });
    expect(JSON.stringify(await runs.thread("t").state())).toContain("Private gist.");
    const reader = (await fetch("/threads/t?protocol=2")).body
      .pipeThrough(new TextDecoderStream())
      .getReader();
    let shown = "";
    while (!shown.includes("Two.")) shown += (await reader.read()).value;
    await reader.cancel();
    expect(shown + (await (await fetch("/chat/t")).text())).not.toContain("gist");
    expect(chat.messages).toHaveLength(4);
  });
}
