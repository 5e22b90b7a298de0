import { createAnthropic } from "@ai-sdk/anthropic";
import { jsonSchema, tool } from "ai";
import { MockLanguageModelV3, convertArrayToReadableStream } from "ai/test";
import { GraphBuilder, appendMessages, defineState } from "rxfabric";
import { agent } from "rxfabric/agent";
import { durable, memoryStore } from "rxfabric/durable";
import { simulate } from "rxfabric/testing";
import { describe, expect, it, vi } from "vitest";
import * as z from "zod";
import { approve, ask, partsOf, resultsOf, scripted, simple } from "./kit.js";

const streaming = (...parts) =>
  new MockLanguageModelV3({
    doStream: async () => ({ stream: convertArrayToReadableStream(parts) }),
  });
const withTool = (it, input = {}, more = {}) =>
  agent({ model: scripted([["it", input]], "Done."), tools: { it }, ...more });
const after = (ms, value) => new Promise((resolve) => setTimeout(resolve, ms, value));

describe("an agent's tool calls", () => {
  const wait = (more) => simple(({ ms }) => after(ms, ms), more);
  const calls = [30, 10, 10, 10].map((ms, at) => ["wait", { ms: ms + at }]);

  it.each([
    ["side by side", undefined, {}, 30],
    ["in a pool", 2, {}, 36],
    ["in chains, if they can wait", 2, { needsApproval: () => false }, 42],
  ])("run %s, with results in call order", async (_, toolConcurrency, more, duration) => {
    const helper = agent({
      model: scripted(calls, "Done."),
      tools: { wait: wait(more) },
      toolConcurrency,
    });
    const run = await simulate(helper, ask());
    expect([resultsOf(run.state), run.duration]).toEqual([["30", "11", "12", "13"], duration]);
  });

  it("are not bounded or repeated by the model's timeout and retry", async () => {
    const execute = vi.fn(() => after(500).then(() => Promise.reject(new Error("Late."))));
    const { state } = await simulate(
      withTool(simple(execute), {}, { timeout: 100, retry: { count: 3 } }),
      ask(),
    );
    expect([resultsOf(state), execute.mock.calls.length]).toEqual([["Late."], 1]);
  });

  it("get parsed input, their id, the messages before and the run's context", async () => {
    const execute = vi.fn();
    const inputSchema = z.object({ n: z.number().transform((n) => n + 1) });
    const state = await withTool(tool({ inputSchema, execute }), { n: 1 }).run(ask(), {
      context: "db",
    });
    expect(execute.mock.calls).toMatchObject([
      [
        { n: 2 },
        {
          toolCallId: "call_0",
          messages: [{ role: "user", content: "Hi" }],
          context: "db",
          experimental_context: "db",
        },
      ],
    ]);
    expect(state.messages[1].tool_calls[0].function.arguments).toBe('{"n":1}');
    expect(resultsOf(state)).toEqual(["null"]);
  });

  it("report what they yield as chunks, and give the last through toModelOutput", async () => {
    const toModelOutput = ({ output }) => ({ type: "text", value: `${output}%` });
    const progress = async function* () {
      yield* [50, 100];
    };
    const chunks = [];
    const onEvent = ({ chunk }) => chunk && chunks.push(chunk.output);
    const state = await withTool(simple(progress, { toModelOutput })).run(ask(), { onEvent });
    expect([chunks, resultsOf(state)]).toEqual([[50, 100], ["100%"]]);
  });

  it("count an MCP result with isError as an error", async () => {
    const execute = () => ({ isError: true, content: [{ type: "text", text: "No such file." }] });
    const { messages } = await withTool({
      type: "dynamic",
      inputSchema: jsonSchema({ type: "object" }),
      execute,
    }).run(ask());
    expect(messages[2]).toMatchObject({ output_type: "error-text", content: "No such file." });
  });

  const cyclic = {};
  cyclic.self = cyclic;
  it.each([
    [cyclic, "circular"],
    [{ total: 1n }, '"total" is a bigint'],
    [{ rows: new Map() }, '"rows" is an instance of Map'],
    [() => {}, "it is a function"],
  ])("fail the run with the tool's name if a result cannot be stored (%#)", async (result, why) => {
    await expect(withTool(simple(() => result)).run(ask())).rejects.toMatchObject({
      code: "UNSTORABLE_VALUE",
      message: expect.stringMatching(`the tool "it" cannot be stored: .*${why}`),
    });
  });
});

describe("an approval", () => {
  const refund = (execute, needsApproval = true) =>
    tool({ inputSchema: z.object({ amount: z.number() }), execute, needsApproval });

  it("that is refused runs nothing, and tells the model why", async () => {
    const [execute, model] = [vi.fn(), scripted([["it", { amount: 80 }]], "Sorry.")];
    const onInterrupt = () => ({ approved: false, reason: "Too much." });
    await withTool(refund(execute), {}, { model }).run(ask(), { onInterrupt });
    expect(execute).not.toHaveBeenCalled();
    expect(model.doStreamCalls[1].prompt[2].content[0].output).toEqual({
      type: "execution-denied",
      reason: "Too much.",
    });
  });

  it("stays open until its answer fits, and may change the input", async () => {
    const model = scripted([["it", { amount: 80 }]], "Paid.");
    const runs = durable(
      withTool(
        refund(({ amount }) => amount),
        {},
        { model },
      ),
      { store: memoryStore() },
    );
    const paused = await runs.start(ask());
    const answer = (value) => runs.resume(paused.runId, approve(paused, value));
    expect(paused.interrupts[0].schema).toMatchObject({ required: ["approved"] });
    for (const bad of [true, { approved: "yes" }, { approved: true, input: { amount: "half" } }]) {
      await expect(answer(bad)).rejects.toMatchObject({ code: "INVALID_ANSWER" });
    }
    expect(resultsOf((await answer({ approved: true, input: { amount: 40 } })).state)).toEqual([
      "40",
    ]);
    expect(model.doStreamCalls[1].prompt[1].content[0].input).toEqual({ amount: 40 });
  });

  it("that is refused holds, though needsApproval would now say no", async () => {
    const execute = vi.fn();
    const it = refund(execute, vi.fn(() => false).mockReturnValueOnce(true));
    const runs = durable(withTool(it, { amount: 80 }), { store: memoryStore() });
    const paused = await runs.start(ask());
    await runs.resume(paused.runId, approve(paused, { approved: false }));
    expect(execute).not.toHaveBeenCalled();
  });
});

describe("an agent", () => {
  it("ends a model that never stops at maxModelCalls, counted anew each turn", async () => {
    const model = scripted(["it"]);
    const helper = agent({
      name: "busy",
      model,
      tools: { it: simple(() => 1) },
      maxModelCalls: 3,
      retry: { count: 5 },
    });
    const error = await helper.run(ask()).catch((error) => error);
    expect(error).toMatchObject({
      code: "MAX_MODEL_CALLS",
      message: expect.stringContaining('"busy" still calls tools after 3'),
    });
    expect(model.doStreamCalls).toHaveLength(3);
    await helper.run(ask(), { from: error.state }).catch(() => {});
    expect(model.doStreamCalls).toHaveLength(6);
  });

  it("takes its model, system and tools from state and context, and shows what prepare gives", async () => {
    const model = scripted(["gold"], "Done.");
    const state = await agent({
      fields: { plan: z.string() },
      model: async (_, { context }) => context.model,
      system: ({ plan }) => `Plan: ${plan}`,
      tools: ({ plan }) => ({ [plan]: simple(() => "shiny") }),
      prepare: (messages) => messages.slice(1),
    }).run(
      { messages: [ask("Old").messages, ask("New").messages], plan: "gold" },
      { context: { model } },
    );
    expect(model.doStreamCalls[0].prompt).toMatchObject([
      { content: "Plan: gold" },
      { content: [{ text: "New" }] },
    ]);
    expect([state.messages.length, resultsOf(state)]).toEqual([5, ["shiny"]]);
  });

  it("streams reasoning and arguments into the state, and writes no token twice", async () => {
    const thought = (delta) => ({ type: "reasoning-delta", id: "0", delta });
    const argument = (delta) => ({ type: "tool-input-delta", id: "call_0", delta });
    const opening = { type: "tool-input-start", id: "call_0", toolName: "it" };
    const model = streaming(
      ...[thought("Hm"), thought("m."), opening, argument('{"a":'), argument("123}")],
      ...partsOf([["it", { a: 123 }]]),
    );
    const events = [];
    const seen = [];
    await agent({ model, tools: { it: simple(() => 1) }, maxModelCalls: 1 })
      .states$(ask(), { onEvent: (event) => events.push(event) })
      .forEach(({ messages: [, reply] }) => {
        if (reply?.partial) seen.push([reply.reasoning_content, reply.model_parts[1]?.text]);
      })
      .catch(() => {});
    expect(seen.slice(0, 5)).toEqual([
      ["Hm", undefined],
      ["Hmm.", undefined],
      ["Hmm.", ""],
      ["Hmm.", '{"a":'],
      ["Hmm.", '{"a":123}'],
    ]);
    expect(events.flatMap(({ chunk }) => chunk?.text ?? [])).toEqual(["Hm", "m."]);
    const deltas = events.filter(({ type, node }) => type === "delta" && node === "model");
    const earlierTokens = /Hm|\\"a\\"/;
    expect(JSON.stringify(deltas[3].delta)).toMatch(earlierTokens);
    expect(JSON.stringify(deltas[4].delta)).not.toMatch(earlierTokens);
  });

  it("leaves a call that the provider has run to the provider, and hands it back", async () => {
    const search = { toolCallId: "s", toolName: "search" };
    const model = streaming(
      { type: "tool-call", ...search, input: "{}", providerExecuted: true },
      { type: "tool-result", ...search, result: { hits: 2 } },
      ...partsOf("Two."),
    );
    const helper = agent({
      model,
      tools: {
        search: { type: "provider", id: "mock.search", args: {}, inputSchema: z.object({}) },
      },
    });
    const from = await helper.run(ask());
    await helper.run(ask(), { from });
    expect(from.messages).toMatchObject([{}, { content: "Two.", tool_calls: null }]);
    expect(model.doStreamCalls[1].prompt[1].content).toMatchObject([
      { type: "tool-call", providerExecuted: true },
      { type: "tool-result", output: { value: { hits: 2 } } },
      { text: "Two." },
    ]);
  });

  it("fails on an error in the stream, and on a stream that goes silent", async () => {
    const overloaded = streaming(
      { type: "error", error: { message: "Overloaded." } },
      ...partsOf("Hi."),
    );
    await expect(agent({ model: overloaded, retry: { count: 0 } }).run(ask())).rejects.toThrow(
      "Overloaded.",
    );
    const cancel = vi.fn();
    const silent = new MockLanguageModelV3({
      doStream: async () => ({ stream: new ReadableStream({ cancel }) }),
    });
    const { error } = await simulate(agent({ model: silent, timeout: 100 }), ask());
    expect([error.code, cancel.mock.calls.length]).toEqual(["TIMEOUT", 1]);
  });

  it.each(["other", "interrupted", "error"])(
    "fails on a stream whose only finish reason is %s",
    async (unified) => {
      const [text, finish] = partsOf("one tw");
      const model = streaming(text, { ...finish, finishReason: { unified, raw: undefined } });
      const { error } = await simulate(agent({ model }), ask());
      expect(error.message).toContain("ended before its reply did");
    },
  );

  it("nests in a graph whose own output may not be undefined", async () => {
    const graph = new GraphBuilder(defineState({ messages: appendMessages(), output: z.string() }))
      .addNode("helper", agent({ model: scripted("One.", "Two.") }))
      .setEntryPoint("helper")
      .build();
    const from = await graph.run(ask());
    expect([from.output, (await graph.run(ask(), { from })).output]).toEqual(["One.", "Two."]);
  });

  it("nests in a graph that has only messages", async () => {
    const graph = new GraphBuilder(defineState({ messages: appendMessages() }))
      .addNode("helper", withTool(simple(() => "one")))
      .setEntryPoint("helper")
      .build();
    expect((await graph.run(ask())).messages.map(({ content }) => content)).toEqual([
      "Hi",
      null,
      "one",
      "Done.",
    ]);
  });

  const model = scripted("Hi.");
  it.each([
    [undefined, "the options must be an object"],
    [{ model: {} }, "model must be a language model"],
    [{ model, sytem: "" }, 'Did you mean "system"?'],
    [{ model, tools: [] }, "tools must be an object"],
    [{ model, tools: Promise.resolve({}) }, "an instance of Promise"],
    [{ model, tools: { a: () => 1 } }, 'the tool "a" has no inputSchema'],
    [{ model, tools: { a: simple("run") } }, 'the tool "a" has an execute that is no function'],
    [{ model, tools: { a: simple(undefined, { needsApproval: true }) } }, "runs in the client"],
    [{ model, settings: { maxRetries: 1 } }, "settings must be an object without"],
    [{ model, settings: { experimental_context: 1 } }, "settings must be an object without"],
    [{ model: createAnthropic() }, "model must be a language model"],
    [{ model, tools: { pay: simple(() => 1) }, repeatable: ["pai"] }, 'Did you mean "pay"?'],
    [
      { model, tools: { a: simple(undefined, { type: "provider", needsApproval: true }) } },
      "cannot stop",
    ],
    [{ model, maxModelCalls: 0 }, "maxModelCalls must be"],
    [{ model, fields: { output: z.string() } }, 'the field "output" is the agent\'s own'],
  ])("refuses bad options (%#)", (options, words) => {
    expect(() => agent(options)).toThrow(
      expect.objectContaining({ code: "INVALID_OPTION", message: expect.stringContaining(words) }),
    );
  });
});

describe("what the model is offered", () => {
  it.each([
    ["activeTools", { activeTools: ["open"] }],
    ["experimental_activeTools", { experimental_activeTools: ["open"] }],
    ["a function's activeTools", () => ({ activeTools: ["open"] })],
  ])("is all that runs, under %s", async (_, settings) => {
    const model = scripted(["open", "shut"], "Done.");
    const tools = { open: simple(() => "ran"), shut: simple(() => "ran") };
    expect(resultsOf(await agent({ model, tools, settings }).run(ask()))).toEqual([
      "ran",
      "Model tried to call unavailable tool 'shut'. Available tools: open.",
    ]);
    expect(model.doStreamCalls[0].tools.map(({ name }) => name)).toEqual(["open"]);
  });

  it("runs, though its reply would make the function give other tools", async () => {
    const tools = ({ messages }) =>
      messages.at(-1).role === "user" ? { a: simple(() => "ran") } : {};
    const state = await agent({ model: scripted(["a"], "Done."), tools }).run(ask());
    expect(resultsOf(state)).toEqual(["ran"]);
  });

  it.each([
    [{ model: () => undefined }, "model must be a language model"],
    [{ settings: () => ({ tools: {} }) }, "settings must be an object without"],
  ])("is checked when a function gives it (%#)", async (options, words) => {
    await expect(agent({ model: scripted("Hi"), ...options }).run(ask())).rejects.toThrow(words);
  });
});

it("names the tool whose result is over maxStepBytes", async () => {
  const tools = { small: simple(() => "x"), large: simple(() => "x".repeat(9000)) };
  const graph = agent({ model: scripted(["small", "large"], "Done."), tools });
  await expect(
    durable(graph, { store: memoryStore(), maxStepBytes: 5000 }).start(ask()),
  ).rejects.toMatchObject({
    code: "UNSTORABLE_VALUE",
    message: expect.stringMatching(/tool "large" .* more than maxStepBytes/),
  });
});
