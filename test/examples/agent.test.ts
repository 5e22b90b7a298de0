import OpenAI from "openai";
import { firstValueFrom, filter, lastValueFrom, toArray } from "rxjs";
import { describe, expect, it, onTestFinished } from "vitest";
import { durable, memoryStore } from "rxfabric/durable";
import { agent } from "../../examples/agent/graph.js";
import { startScriptedServer } from "../../examples/agent/scripted-server.js";

const input = { messages: { role: "user", content: "Oslo or Lisbon?" } } as const;

async function setUp(script) {
  const server = await startScriptedServer(script);
  onTestFinished(() => server.close());
  const openai = new OpenAI({ apiKey: "none", baseURL: server.baseURL });
  return { server, context: { openai, model: "scripted" } };
}

const said = ({ messages }) => messages.map(({ role, content }) => `${role}: ${content}`);

describe("the tool-calling agent", () => {
  it("streams tokens into live state, and books once approved", async () => {
    const { server, context } = await setUp({ rateLimited: 0, pace: 0 });
    const asked = [];
    const onInterrupt = ({ value }) => asked.push(value) > 0;
    const states = await lastValueFrom(
      agent.states$(input, { context, onInterrupt }).pipe(toArray()),
    );

    expect(states.slice(1, 4).map(({ messages }) => messages[1].content)).toEqual([
      "This ",
      "This reply ",
      "This reply is ",
    ]);
    expect(asked).toEqual(['book_trip({"city":"Lisbon"})']);
    expect(said(states.at(-1))).toEqual([
      "user: Oslo or Lisbon?",
      "assistant: This reply is scripted. I will look up both forecasts.",
      "tool: Oslo: sleet, 2 °C",
      "tool: Lisbon: sunny, 21 °C",
      "assistant: Oslo: sleet, 2 °C; Lisbon: sunny, 21 °C. Lisbon it is.",
      "tool: Booked a trip to Lisbon.",
      "assistant: Booked a trip to Lisbon. That is the end of the script.",
    ]);
    expect(server.requests[1].messages.map(Object.keys)).toEqual([
      ["role", "content"],
      ["role", "content", "tool_calls"],
      ["role", "content", "tool_call_id"],
      ["role", "content", "tool_call_id"],
    ]);
  });

  it("runs the tool calls of one reply side by side, and books nothing if declined", async () => {
    const { context } = await setUp({ rateLimited: 0, pace: 0 });
    const toolEvents = [];
    const onEvent = ({ type, node }) =>
      node === "tool" && type.startsWith("node-") && toolEvents.push(type);
    const state = await agent.run(input, { context, onEvent, onInterrupt: () => false });

    expect(toolEvents.slice(0, 4)).toEqual(["node-start", "node-start", "node-end", "node-end"]);
    expect(said(state).at(-2)).toBe("tool: The user declined.");
  });

  it("keeps a thinking model's streamed reasoning whole, and sends it back", async () => {
    const { server, context } = await setUp({
      rateLimited: 0,
      pace: 0,
      reasoning: ["Two ", "cities."],
    });
    await agent.run(input, { context, onInterrupt: () => true });

    expect(server.requests[1].messages[1].reasoning_content).toBe("Two cities.");
  });

  it("tries again after a 429, each time after a longer wait", async () => {
    const { server, context } = await setUp({ rateLimited: 2, pace: 0 });
    const retries = [];
    const onEvent = ({ type, error, delay }) =>
      type === "node-retry" && retries.push([error.status, delay]);
    await agent.run(input, { context, onEvent, onInterrupt: () => true });

    expect(retries).toEqual([
      [429, 250],
      [429, 500],
    ]);
    expect(server.requests).toHaveLength(5);
  });

  it("closes the HTTP request when its subscriber leaves", async () => {
    const { server, context } = await setUp({ rateLimited: 0, pace: 600_000 });
    await firstValueFrom(
      agent.states$(input, { context }).pipe(filter(({ messages }) => messages.length === 2)),
    );

    expect(await server.requests[0].wasFinished).toBe(false);
  });

  it("pauses for its approval in a durable run, and asks the model nothing twice", async () => {
    const { server, context } = await setUp({ rateLimited: 0, pace: 0 });
    const runs = durable(agent, { store: memoryStore() });
    const { runId, interrupts } = await runs.start(input, { context });
    const { state } = await runs.resume(runId, { context, answers: { [interrupts[0].id]: true } });

    expect(said(state).at(-2)).toBe("tool: Booked a trip to Lisbon.");
    expect(server.requests).toHaveLength(3);
  });
});
