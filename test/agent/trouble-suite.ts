// Replies and turns that go wrong, through the real provider packages and as a page sees them.
import * as ai from "ai";
import { cache, removeMessages } from "rxfabric";
import { agent, team } from "rxfabric/agent";
import { durable, memoryStore } from "rxfabric/durable";
import { tracing } from "rxfabric/otel";
import { endWith } from "rxjs";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import * as z from "zod";
import { ALL, agUiClient, chatClient } from "../http/chat-kit.js";
import { eventually, served } from "../http/kit.js";
import { spans } from "../otel/kit.js";
import { approve, ask, resultsOf, simple } from "./kit.js";
import { PROVIDERS, call, resultsIn, serving } from "./provider-kit.js";

const DONE = { text: "Done." };
const PNG = "iVBORw0KGgo=";
const never = () => new Promise(() => {});

function runsOf(graph, store = memoryStore()) {
  const runs = durable(graph, { store });
  onTestFinished(() => runs.close({ timeout: 0 }));
  return runs;
}

/** A chat with a served agent, and the finish reasons that it has heard. */
function chatWith(graph, options = {}) {
  const server = served(graph, { allow: ALL, ...options });
  const reasons = [];
  const client = chatClient(ai, server.fetch, {
    onFinish: ({ finishReason }) => reasons.push(finishReason),
    sendAutomaticallyWhen: ({ messages }) =>
      messages.at(-1).parts.some(({ state }) => state === "approval-responded"),
  });
  const parts = () => client.parts().filter(({ type }) => type !== "custom");
  const reloaded = async () => {
    const messages = await (await server.fetch("/chat/t")).json();
    await ai.validateUIMessages({ messages });
    return messages.at(-1).parts.filter(({ type }) => !/^(step-start|custom)$/.test(type));
  };
  return { ...server, ...client, parts, reasons, reloaded };
}

export function troubleSuite(packages) {
  const serve = serving(packages);

  describe.each(PROVIDERS)("trouble on %s", (provider) => {
    it.each(["length", "content-filter"])(
      "runs no call of a reply that ends in %s",
      async (finish) => {
        const execute = vi.fn();
        const reply = { text: "I will.", calls: [call("cancelOrders")], finish };
        const { model, requests } = await serve(provider, reply, DONE);
        const { chat, parts, reasons, runs } = chatWith(
          agent({ model, tools: { cancelOrders: simple(execute) } }),
        );
        await chat.sendMessage({ text: "Hi" });
        expect([reasons, requests.length]).toEqual([[finish], 1]);
        expect(parts()[1]).toMatchObject({
          state: "output-error",
          errorText: expect.stringMatching(finish),
        });
        expect((await runs.thread("t").state()).messages[1].finish_reason).toBe(finish);
        await chat.sendMessage({ text: "Well?" });
        expect(resultsIn(requests[1])[0][1]).toContain("did not run");
        expect(execute).not.toHaveBeenCalled();
      },
    );

    it("names a refusal under outputSchema, and does not try again", async () => {
      const { model, requests } = await serve(provider, { text: "No.", finish: "content-filter" });
      const run = agent({ model, outputSchema: z.object({}) }).run(ask());
      await expect(run).rejects.toThrow("The model refused");
      expect(requests).toHaveLength(1);
    });

    it.each([true, () => true])(
      "holds to a no after a deploy drops needsApproval (%#)",
      async (needsApproval) => {
        const execute = vi.fn();
        const { model, requests } = await serve(provider, { calls: [call("pay")] }, DONE);
        const store = memoryStore();
        const deploy = (more?) =>
          runsOf(agent({ model, tools: { pay: simple(execute, more) } }), store);
        const paused = await deploy({ needsApproval }).start(ask());
        await deploy().resume(
          paused.runId,
          approve(paused, { approved: false, reason: "Too much." }),
        );
        expect(execute).not.toHaveBeenCalled();
        expect(resultsIn(requests[1])).toEqual([["call_pay", "Too much."]]);
      },
    );

    it("runs of two calls with one id just the one that is shown and approved", async () => {
      const paid = [];
      const pay = simple(({ amount }) => paid.push(amount), { needsApproval: true });
      const calls = [call("pay", { amount: 900 }), call("pay", { amount: 5 })];
      const { model } = await serve(provider, { calls }, DONE);
      const { chat, parts } = chatWith(agent({ model, tools: { pay } }));
      await chat.sendMessage({ text: "Hi" });
      expect(parts().map(({ input }) => input.amount)).toEqual([900, 5]);
      for (const [at, state] of [
        [1, "output-available"],
        [0, "output-denied"],
      ]) {
        await chat.addToolApprovalResponse({ id: parts()[at].approval.id, approved: at === 1 });
        await eventually(() => expect([parts()[at].state, chat.status]).toEqual([state, "ready"]));
      }
      expect(paid).toEqual([5]);
    });

    /** The delays that a run asks for before its retries. It is stopped at the last. */
    async function delaysOf(model, count) {
      const delays = [];
      const stop = new AbortController();
      const onEvent = ({ type, delay }) =>
        type === "node-retry" && delays.push(delay) === count && stop.abort();
      const outcome = await agent({ model })
        .run(ask(), { onEvent, signal: stop.signal })
        .catch((error) => error);
      return [delays, outcome.output ?? outcome.code];
    }

    it("tries twice more by default, as soon as the provider allows", async () => {
      const busy = (headers) => ({ status: 429, headers });
      const soon = busy({ "retry-after-ms": "1" });
      const replies = [busy({ "retry-after": "1" }), DONE, soon, soon, soon, { status: 401 }];
      const { model, requests } = await serve(provider, ...replies);
      expect(await delaysOf(model)).toEqual([[1000], "Done."]);
      expect(await delaysOf(model)).toEqual([[1, 1], "NODE_FAILED"]);
      expect(await delaysOf(model)).toEqual([[], "NODE_FAILED"]);
      expect(requests).toHaveLength(6);
    });

    it("tries again after an error in mid-stream only if it may pass", async () => {
      const failing = (error) => ({ text: "one tw", error });
      const { model } = await serve(provider, failing("Overloaded"), failing("Invalid"));
      expect(await delaysOf(model, 1)).toEqual([[2000], "ABORTED"]);
      expect(await delaysOf(model, 1)).toEqual([[], "NODE_FAILED"]);
    });

    it("answers the messages after one whose file is refused", async () => {
      const picky = (body) => (body.includes("QkFE") ? { status: 400 } : DONE);
      const { model, requests } = await serve(provider, ...Array(6).fill(picky));
      const runs = runsOf(agent({ model }));
      const say = async (content) => runs.outcome(await runs.thread("t").send(ask(content)));
      const image = (data) => [
        { type: "image_url", image_url: { url: `data:image/png;base64,${data}` } },
      ];
      await say(image(PNG));
      await expect(say(image("QkFE"))).rejects.toThrow("Refused with 400");
      expect((await say("Hello?")).state.output).toBe("Done.");
      await say("And now?");
      expect(requests).toHaveLength(6);
      expect(JSON.stringify(requests[5])).toMatch(new RegExp(`${PNG}.*A file was here`));
    });

    it("takes a history in Anthropic's blocks", async () => {
      const { model, requests } = await serve(provider, DONE);
      const runs = runsOf(agent({ model }));
      const source = { type: "base64", media_type: "image/png", data: PNG };
      const result = { type: "tool_result", tool_use_id: "old", content: "A dot." };
      await runs.thread("t").update({
        messages: [
          { role: "user", content: [{ type: "image", source }] },
          {
            role: "assistant",
            content: [{ type: "tool_use", id: "old", name: "look", input: { q: 17 } }],
          },
          { role: "user", content: [result, { type: "text", text: "Thanks." }] },
        ],
      });
      await runs.start(ask(), { threadId: "t" });
      expect(resultsIn(requests[0])).toEqual([["old", "A dot."]]);
      expect(JSON.stringify(requests[0])).toMatch(new RegExp(`${PNG}.*17.*Thanks`));
    });

    it.each([1, 3])(
      "shows the model its last results, though prepare keeps %i messages",
      async (size) => {
        const calls = ["a", "b", "c"].map((id) => call("look", { id }, id));
        const { model, requests } = await serve(provider, { calls }, DONE);
        const prepare = (messages) => [
          { role: "system", content: "Be kind." },
          ...messages.slice(-size),
        ];
        await agent({ model, prepare, tools: { look: simple(({ id }) => id) } }).run(ask("Three?"));
        expect(resultsIn(requests[1])).toEqual(["a", "b", "c"].map((id) => [id, id]));
        expect(JSON.stringify(requests[1])).toMatch(/^(?=.*Be kind)(?=.*Three\?)/);
      },
    );

    it("gives a cached reply alone, and a cached result to the present call", async () => {
      const execute = vi.fn(() => "seen");
      const { model, requests } = await serve(
        provider,
        { calls: [call("slow"), call("secret")] },
        { calls: [call("look", {}, "first")] },
        DONE,
        DONE,
        { calls: [call("look", {}, "second")] },
        DONE,
      );
      const key = ({ messages, toolCall }, { node }) =>
        node === "tool"
          ? toolCall.name
          : (messages.findLast(({ role }) => role !== "tool").content ?? undefined);
      const tools = { slow: simple(never), secret: simple(() => "PIN"), look: simple(execute) };
      const runs = runsOf(agent({ name: "cached", model, tools, use: [cache({ key })] }));
      const stopped = await runs.thread("a").send(ask("Mine"));
      await eventually(async () =>
        expect(resultsOf((await runs.get(stopped)).state)).toEqual(["PIN"]),
      );
      await runs.thread("a").cancel();
      await runs.start(ask("Hours?"), { threadId: "a" });

      const { state } = await runs.start(ask("Hours?"), { threadId: "b" });
      expect(state.messages.map(({ content }) => content)).toEqual([
        "Hours?",
        null,
        "seen",
        "Done.",
      ]);
      await runs.start(ask("Other?"), { threadId: "c" });
      expect(resultsIn(requests[5])).toEqual([["second", "seen"]]);
      expect(execute).toHaveBeenCalledOnce();
    });

    it("gives the page a tool's own result, and the model what toModelOutput makes of it", async () => {
      const bytes = Uint8Array.from(atob(PNG), (letter) => letter.charCodeAt(0));
      const tools = {
        rows: simple(() => ({ rows: [1, 2] }), {
          toModelOutput: () => ({ type: "text", value: "2 rows" }),
        }),
        shot: simple(() => bytes, {
          toModelOutput: ({ output: data }) => ({
            type: "content",
            value: [{ type: "image-data", mediaType: "image/png", data }],
          }),
        }),
        mcp: ai.dynamicTool({
          inputSchema: z.object({}),
          execute: () => ({ isError: true, content: [], structuredContent: { retryIn: 17 } }),
        }),
      };
      const calls = Object.keys(tools).map((name) => call(name));
      const { model, requests } = await serve(provider, { calls }, DONE);
      const { chat, parts, reloaded } = chatWith(agent({ model, tools }));
      await chat.sendMessage({ text: "Hi" });
      for (const shown of [parts(), await reloaded()]) {
        expect(shown.slice(0, 3)).toMatchObject([
          { type: "tool-rows", output: { rows: [1, 2] } },
          { output: PNG },
          { type: "dynamic-tool", toolName: "mcp", errorText: "The tool failed." },
        ]);
      }
      expect(resultsIn(requests[1])[0][1]).toBe("2 rows");
      expect(JSON.stringify(requests[1])).toMatch(/^(?=.*iVBORw0KGgo=)(?=.*retryIn)/);
    });

    it("shows no output while a turn is paused", async () => {
      const { model } = await serve(provider, DONE, { calls: [call("pay")] });
      const runs = runsOf(
        agent({ model, tools: { pay: simple(() => 1, { needsApproval: true }) } }),
      );
      await runs.start(ask(), { threadId: "t" });
      const { status, state } = await runs.start(ask(), { threadId: "t" });
      expect([status, state.output]).toEqual(["paused", undefined]);
    });

    it.each([
      ["removed", ({ messages }) => removeMessages(messages.slice(1).map(({ msg_id }) => msg_id))],
      ["added", () => ask("Go on.").messages],
    ])("stops at maxModelCalls though messages are %s in mid-turn", async (_, edit) => {
      const { model, requests } = await serve(
        provider,
        ...Array(9).fill({ calls: [call("look")] }),
      );
      const meddle = ({ node, state }, next) =>
        node === "tool" ? next().pipe(endWith({ messages: edit(state) })) : next();
      const tools = { look: simple(() => 1) };
      const run = agent({ model, tools, maxModelCalls: 3, use: [meddle] }).run(ask());
      await expect(run).rejects.toMatchObject({ code: "MAX_MODEL_CALLS" });
      expect(requests).toHaveLength(3);
    });

    it("counts a team's model calls across handoffs, though users' messages come between", async () => {
      const lap = ["look", "transfer_to_b", "look", "transfer_to_a"].map((name) => ({
        calls: [call(name)],
      }));
      const { model, requests } = await serve(provider, ...lap, ...lap, ...lap);
      const meddle = ({ node }, next) => (node === "tool" ? next().pipe(endWith(ask())) : next());
      const member = (other) => ({
        model,
        tools: { look: simple(() => 1) },
        maxModelCalls: 6,
        handoffs: [other],
      });
      const run = team({ a: member("b"), b: member("a") }, { use: [meddle] }).run(ask());
      await expect(run).rejects.toMatchObject({ code: "MAX_MODEL_CALLS" });
      expect(requests).toHaveLength(6);
    });

    it("tells the model and the page which calls of a stopped turn never started", async () => {
      const slow = vi.fn(never);
      const tools = { slow: simple(slow, { needsApproval: true }), next: simple(() => 1) };
      const calls = [call("slow"), call("next")];
      const { model, requests } = await serve(provider, { calls }, { calls }, DONE);
      const { chat, decide, post, reloaded } = chatWith(
        agent({ model, tools, toolConcurrency: 1 }),
      );
      const [no, maybe] = ["did not run", "may or may not"].map((text) =>
        expect.stringContaining(text),
      );
      const stop = async () => {
        await post("/threads/t/cancel", {});
        return (await reloaded()).map(({ errorText }) => errorText);
      };

      await chat.sendMessage({ text: "Hi" });
      expect(await stop()).toEqual([no, no]);
      await chat.sendMessage({ text: "Again" });
      await decide(true);
      await eventually(() => expect(slow).toHaveBeenCalled());
      expect(await stop()).toEqual([maybe, no]);
      await eventually(() => expect(chat.status).toBe("ready"));
      await chat.sendMessage({ text: "Well?" });
      expect(resultsIn(requests[2]).map(([, text]) => text)).toEqual([no, no, maybe, no]);
    });

    it("streams a call's arguments to both clients, and sends no half of one back", async () => {
      const half = { text: "Saving.", calls: [call("save", '{"title":"Dra')], cut: "hangs" };
      const { model, requests } = await serve(provider, half, DONE);
      const { chat, parts, fetch, post } = chatWith(
        agent({ model, tools: { save: simple(() => 1) } }),
      );
      const done = chat.sendMessage({ text: "Hi" });
      await eventually(() =>
        expect(parts()[1]).toMatchObject({ state: "input-streaming", input: { title: "Dra" } }),
      );
      const { client } = agUiClient(fetch);
      const joined = client.runAgent();
      await eventually(() =>
        expect(client.messages[1].toolCalls[0].function.arguments).toBe('{"title":"Dra'),
      );
      await post("/threads/t/cancel", {});
      await Promise.all([done, joined]);
      expect([parts()[1].errorText, client.messages[2].error]).toEqual(
        Array(2).fill(expect.stringContaining("did not run")),
      );
      await chat.sendMessage({ text: "Well?" });
      expect(JSON.stringify(requests[1])).toMatch(/^(?=.*Saving)(?!.*call_save)/);
    });

    it("has the provider, the model and the cached tokens in its trace, each token once", async () => {
      const { model } = await serve(provider, DONE, { status: 401 }, { text: "Four" });
      const use = [
        tracing({ recordState: true }),
        cache({ key: ({ messages }) => messages[0].content }),
      ];
      const helper = agent({ model, system: "Be brief.", use });
      for (const text of ["One", "One", "Two"]) await helper.run(ask(text)).catch(() => {});
      await agent({ model, outputSchema: z.object({}), use })
        .run(ask())
        .catch(() => {});

      const all = spans().map(({ attributes }) => attributes);
      const calls = all.filter((one) => one["gen_ai.request.model"] === model.modelId);
      expect(calls.map((one) => one["gen_ai.provider.name"])).toEqual(
        Array(3).fill(provider === "openai-compatible" ? "local" : provider),
      );
      expect(calls.map((one) => one["gen_ai.usage.cache_read.input_tokens"])).toEqual([
        4,
        undefined,
        4,
      ]);
      expect(all.flatMap((one) => one["gen_ai.usage.input_tokens"] ?? [])).toEqual([11, 11]);
      const said = (content) => [{ type: "text", content }];
      const recorded = (name) => JSON.parse(calls[0][`gen_ai.${name}`]);
      expect(recorded("system_instructions")).toEqual(said("Be brief."));
      expect(recorded("input.messages")).toEqual([{ role: "user", parts: said("One") }]);
      expect(recorded("output.messages")[0].parts.at(-1)).toEqual(said("Done.")[0]);
    });
  });

  describe("a provider's own tools", () => {
    const search = { ...call("web_search", { query: "tides" }, "srv_1"), isProviders: true };
    const hit = {
      type: "web_search_result",
      url: "https://tides.test/",
      title: "Tides",
      encrypted_content: "x",
    };
    const found = { type: "web_search_tool_result", tool_use_id: "srv_1", content: [hit] };
    const paused = { blocks: [{ text: "Looking." }, search], finish: "pause_turn" };
    async function searching(...replies) {
      const { provider, ...server } = await serve("anthropic", ...replies);
      const tools = { web_search: provider.tools.webSearch_20250305() };
      return { ...server, ...chatWith(agent({ model: server.model, tools })) };
    }

    it("go on after a pause, in their container, and show in both clients", async () => {
      const container = { id: "box_1", expires_at: "2030-01-01T00:00:00Z" };
      const answer = { blocks: [found, { reasoning: "So." }, { text: "At noon." }] };
      const { chat, parts, reloaded, requests, fetch } = await searching(
        { ...paused, container },
        answer,
        DONE,
      );
      await chat.sendMessage({ text: "Hi" });
      for (const shown of [parts(), await reloaded()]) {
        expect(shown).toMatchObject([
          { text: "Looking." },
          { type: "tool-web_search", providerExecuted: true, output: [{ title: "Tides" }] },
          { type: "source-url", url: hit.url },
          { type: "reasoning", text: "So." },
          { text: "At noon." },
        ]);
      }
      expect(requests[1].messages[1].content[1]).toMatchObject({ type: "server_tool_use" });
      const { client } = agUiClient(fetch);
      await client.runAgent();
      expect(client.messages.map(({ role }) => role).sort()).toEqual(
        ["user", "assistant", "tool", "activity", "reasoning", "assistant"].sort(),
      );
      await chat.sendMessage({ text: "Thanks" });
      expect(requests.map(({ container }) => container)).toEqual([undefined, "box_1", undefined]);
      expect(JSON.stringify(requests[2])).toMatch(/server_tool_use.*web_search_tool_result/);
    });

    it("are left out of later requests if their turn is stopped", async () => {
      const { chat, parts, post, requests } = await searching(
        paused,
        { text: "Hm", cut: "hangs" },
        DONE,
      );
      const done = chat.sendMessage({ text: "Hi" });
      await eventually(() => expect(parts()).toHaveLength(3));
      await post("/threads/t/cancel", {});
      await done;
      expect(parts()[1].state).toBe("output-error");
      await chat.sendMessage({ text: "Never mind" });
      expect(JSON.stringify(requests[2].messages)).toMatch(/^(?=.*Looking)(?!.*srv_1)/);
    });

    it.each([true, false])("ask for their approval, and are told %s", async (approve) => {
      const asked = {
        type: "mcp_approval_request",
        id: "ask_1",
        server_label: "shop",
        name: "buy",
        arguments: '{"n":2}',
      };
      const { provider, model, requests } = await serve("openai", { items: [asked] }, DONE, DONE);
      const mcp = provider.tools.mcp({
        serverLabel: "shop",
        connectorId: "shop",
        requireApproval: "always",
      });
      const { chat, parts, decide, reloaded } = chatWith(agent({ model, tools: { mcp } }));
      await chat.sendMessage({ text: "Hi" });
      expect(parts()).toMatchObject([
        { toolName: "mcp.buy", state: "approval-requested", input: { n: 2 } },
      ]);
      await decide(approve);
      await eventually(() =>
        expect([parts().at(-1).text, chat.status]).toEqual(["Done.", "ready"]),
      );
      expect((await reloaded())[0]).toMatchObject({
        state: approve ? "approval-responded" : "output-denied",
        approval: { approved: approve },
      });
      await chat.sendMessage({ text: "Thanks" });
      for (const { input } of requests.slice(1)) {
        expect(input.filter(({ type }) => /response|output/.test(type))).toEqual([
          { type: "mcp_approval_response", approval_request_id: "ask_1", approve },
        ]);
      }
    });

    it("get a free text back as it came", async () => {
      const item = {
        type: "custom_tool_call",
        call_id: "c",
        name: "sql",
        input: "SELECT 1",
        status: "completed",
      };
      const { provider, model, requests } = await serve("openai", { items: [item] }, DONE);
      const sql = provider.tools.customTool({ name: "sql", execute: (text) => `Ran ${text}` });
      const settings = { providerOptions: { openai: { store: false } } };
      const state = await agent({ model, tools: { sql }, settings }).run(ask());
      expect(resultsOf(state)).toEqual(["Ran SELECT 1"]);
      expect(requests[1].input[1]).toMatchObject({ type: "custom_tool_call", input: "SELECT 1" });
    });
  });
}
