import { describe, expect, it, onTestFinished } from "vitest";
import { agent, team } from "rxfabric/agent";
import { durable, memoryStore } from "rxfabric/durable";
import { failureOf } from "../durable/kit.js";
import { puppet } from "../http/chat-kit.js";
import { ask, scripted, simple } from "./kit.js";

function chatOn(graph) {
  const runs = durable(graph, { store: memoryStore(), onError: () => {} });
  onTestFinished(() => runs.close({ timeout: 0 }));
  const chat = runs.thread("t");
  return { runs, chat, steer: (text) => chat.send(ask(text), { ifBusy: "steer" }) };
}

const rolesIn = (messages) => messages.map(({ role }) => role).join(" ");

describe("a message that steers an agent", () => {
  it("comes after the results of the calls in flight", async () => {
    const { graph, call } = puppet();
    const { runs, steer } = chatOn(graph);
    const runId = await steer("Weather?");
    const first = await call(0);
    const id = await steer("In Oslo.");
    first.end(["weather", "time"]);
    const second = await call(1);
    expect(rolesIn(second.prompt)).toBe("system user assistant tool user");
    second.end("Clear.");
    const outcome = await runs.outcome(id);
    expect(outcome.runId).toBe(runId);
    expect(rolesIn(outcome.state.messages)).toBe("user assistant tool tool user assistant");
  });

  it("is the next turn if it comes during the last reply", async () => {
    const { graph, call } = puppet();
    const { runs, steer } = chatOn(graph);
    await steer("One");
    const first = await call(0);
    const id = await steer("Two");
    first.end("1");
    (await call(1)).end("2");
    const { runId, state } = await runs.outcome(id);
    expect(runId).toBe(id);
    expect(state.messages.map(({ content }) => content)).toEqual(["One", "1", "Two", "2"]);
  });

  it("does not start the count of model calls anew", async () => {
    const model = scripted(["nudge"]);
    const tools = { nudge: simple(() => steer("Go on")) };
    const { runs, steer } = chatOn(agent({ model, tools, maxModelCalls: 3 }));
    const error = await failureOf(runs.outcome(await steer("Hi")));
    expect([error.code, model.doStreamCalls.length]).toEqual(["MAX_MODEL_CALLS", 3]);
    expect(error.state.messages.filter(({ role }) => role === "user")).toHaveLength(3);
  });

  it("reaches the member of a team that has the conversation", async () => {
    const model = scripted(["nudge"], "Done");
    const tools = { nudge: simple(async () => void (await steer("Thanks"))) };
    const members = {
      triage: { model: scripted(["transfer_to_billing"]), handoffs: ["billing"] },
      billing: { model, tools },
    };
    const { runs, steer } = chatOn(team(members));
    const { state } = await runs.outcome(await steer("Refund"));
    expect(state.messages.slice(-2).map(({ content }) => content)).toEqual(["Thanks", "Done"]);
    expect(model.doStreamCalls[1].prompt.at(-1).role).toBe("user");
  });

  it("waits while the provider is in the middle of a call of its own", async () => {
    const search = {
      ...simple(undefined),
      type: "provider",
      id: "p.search",
      args: {},
      supportsDeferredResults: true,
    };
    const { graph, call } = puppet({ tools: { search } });
    const { runs, steer } = chatOn(graph);
    await steer("Search");
    const first = await call(0);
    const id = await steer("Quickly");
    const about = { toolCallId: "s", toolName: "search" };
    first.add({ type: "tool-call", ...about, input: "{}", providerExecuted: true }).end();
    const second = await call(1);
    expect(second.prompt.at(-1).role).toBe("assistant");
    second.add({ type: "tool-result", ...about, result: "found" }).end("Found");
    (await call(2)).end("Done");
    expect((await runs.outcome(id)).state.output).toBe("Done");
  });
});
