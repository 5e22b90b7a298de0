import { GraphBuilder, append, defineState } from "rxfabric";
import { agent, graphTool } from "rxfabric/agent";
import { durable, memoryStore } from "rxfabric/durable";
import { firstValueFrom } from "rxjs";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import * as z from "zod";
import { served } from "../http/kit.js";
import { ask, byHistory, simple } from "./kit.js";

const FILES = ["a.ts", "b.ts", "c.ts", "d.ts", "e.ts"];
const declared = { description: "Does a task.", inputSchema: z.object({}) };
const toolFor = (graph) => graphTool(graph, { ...declared, toInput: () => ask("Rename it.") });

/** A lead that calls its tool once. `prompts` gets each of its prompts, as text. */
function leadOf(work) {
  const prompts = [];
  const model = byHistory((_first, replies, prompt) => {
    prompts.push(JSON.stringify(prompt));
    return replies === 0 ? ["work"] : "Noted.";
  });
  return { prompts, graph: agent({ model, tools: { work } }) };
}

/** A sub-agent that edits five files, fails to read one, and then runs the tests until it is let go. */
function coderOf(more = {}) {
  const edited = [];
  const gate = {};
  const tools = {
    edit: simple(({ file }) => (edited.push(file), `Edited ${file}.`)),
    read: simple(() => Promise.reject(new Error("postgres://root:hunter2@db"))),
    test: simple(() => new Promise((resolve) => (gate.open = () => resolve("Green.")))),
    ...more,
  };
  const replies = [...FILES.map((file) => [["edit", { file }]]), ["read"], ["test"], "Renamed."];
  const graph = agent({ model: byHistory((_first, count) => replies[count]), tools });
  const isTesting = () => vi.waitFor(() => expect(gate.open).toBeDefined(), 10_000);
  return { graph, edited, gate, isTesting };
}

function chatWith(graph, store = memoryStore()) {
  const runs = durable(graph, { store });
  onTestFinished(() => runs.close({ timeout: 0 }));
  return { runs, store, chat: runs.thread("t") };
}

describe("a correction after a sub-agent has edited five files", () => {
  it("that stops it tells the model of each edit, and of the call in flight", async () => {
    const coder = coderOf();
    const lead = leadOf(toolFor(coder.graph));
    const { runs, chat } = chatWith(lead.graph);
    await chat.send(ask());
    await coder.isTesting();
    const { state } = await runs.outcome(await chat.send(ask("Use tabs."), { ifBusy: "switch" }));

    const roles = state.messages.map(({ role }) => role);
    expect(roles).toEqual(["user", "assistant", "tool", "user", "assistant"]);
    const lines = state.messages[2].content.split("\n");
    expect(lines.slice(1, 6)).toEqual(
      FILES.map(
        (file) => `- It called edit with {"file":"${file}"} and the result was: Edited ${file}.`,
      ),
    );
    expect(lines.at(-1)).toMatch(/^- It called test .* may or may not have run/);
    expect(lead.prompts.at(-1)).toMatch(/Edited a\.ts.*Edited e\.ts.*Use tabs/);
    expect(coder.edited).toEqual(FILES);
  });

  it("that steers lets it finish, and reaches the lead with its result", async () => {
    const coder = coderOf();
    const lead = leadOf(toolFor(coder.graph));
    const { runs, chat } = chatWith(lead.graph);
    const first = await chat.send(ask());
    await coder.isTesting();
    const second = await chat.send(ask("Use tabs."), { ifBusy: "steer" });
    coder.gate.open();
    expect((await runs.outcome(second)).runId).toBe(first);
    expect(lead.prompts).toHaveLength(2);
    expect(lead.prompts[1]).toMatch(/Renamed\..*Use tabs/);
    expect(lead.prompts[1]).not.toMatch(/may or may not/);
    expect(coder.edited).toEqual(FILES);
  });

  it("is told the same two levels down, when another process cancels the paused run", async () => {
    const coder = coderOf({ test: simple(() => "Green.", { needsApproval: true }) });
    const lead = leadOf(toolFor(leadOf(toolFor(coder.graph)).graph));
    const { runs, chat, store } = chatWith(lead.graph);
    expect((await runs.outcome(await chat.send(ask()))).status).toBe("paused");
    const there = chatWith(lead.graph, { ...store });
    await there.chat.cancel();
    await there.runs.outcome(await there.chat.send(ask("Use tabs.")));
    expect(lead.prompts.at(-1)).toMatch(/Edited a\.ts.*Edited e\.ts.*It did not run.*Use tabs/);
  });
});

describe("a stopped graph that is no agent", () => {
  async function reportOf(options, files = FILES) {
    const graph = new GraphBuilder(defineState({ edited: append(z.string()), token: z.string() }))
      .addNode("edit", () => ({ edited: files }))
      .addNode("review", (_, ctx) => ctx.interrupt("Fine?"))
      .setEntryPoint("edit")
      .addEdge("edit", "review")
      .build();
    const work = graphTool(graph, {
      ...declared,
      toInput: () => ({ token: "hunter2" }),
      ...options,
    });
    const { runs, chat } = chatWith(leadOf(work).graph);
    await runs.outcome(await chat.send(ask()));
    await chat.cancel();
    return (await chat.state()).messages.at(-1).content;
  }

  it("is told by its steps and what they wrote", async () => {
    const report = await reportOf({});
    expect(report).toMatch(/finished the steps edit\n- Its edited was \["a.ts",/);
    expect(report).not.toMatch(/hunter2/);
  });

  it("keeps back the state that its toResult would", async () => {
    const report = await reportOf({ toResult: () => "Done." });
    expect(report).toMatch(/finished the steps edit/);
    expect(report).not.toMatch(/a\.ts/);
  });

  it("is cut to a length that a model can take", async () => {
    const report = await reportOf({}, ["x ".repeat(100_000)]);
    expect(report.length).toBeLessThan(21_000);
    expect(report).toMatch(/…\n- A step that was under way/);
  });
});

describe("a sub-agent over HTTP", () => {
  async function atWork(options) {
    const coder = coderOf();
    const { client, runs } = served(leadOf(toolFor(coder.graph)).graph, options);
    await client().thread("t").send(ask());
    await coder.isTesting();
    const look = () => firstValueFrom(client().thread("t").progress$);
    return { runs, look };
  }

  it("shows to a page that opens in mid-work, with only what is exposed", async () => {
    const { runs, look } = await atWork({ expose: ["messages", "calls.messages"] });
    const { calls, state } = await look();
    const toolCallId = state.messages[1].tool_calls[0].id;
    expect(calls).toMatchObject([{ node: "tool", toolCallId, running: ["tool"] }]);
    expect(Object.keys(calls[0].state)).toEqual(["messages"]);
    expect(JSON.stringify(calls)).toMatch(/Edited e\.ts.*The tool failed/);
    expect(JSON.stringify(calls)).not.toMatch(/hunter2/);

    await runs.thread("t").cancel();
    expect(JSON.stringify(await runs.thread("t").state())).toMatch(/hunter2/);
    const after = await look();
    expect(after.calls).toEqual([]);
    expect(after.state.messages.at(-1).content).toBe(
      "The turn was stopped while this call was at work.",
    );
    expect(JSON.stringify(after)).not.toMatch(/hunter2/);
  });

  it("shows none of its fields by default", async () => {
    const { look } = await atWork({});
    expect((await look()).calls.map(({ state }) => state)).toEqual([{}]);
  });
});
