import { append, defineMemory, sum } from "rxfabric";
import { agent, stepTool, team } from "rxfabric/agent";
import { durable, memoryStore } from "rxfabric/durable";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import * as z from "zod";
import { approve, ask, byHistory, resultsOf, scripted } from "./kit.js";

const fields = { todos: append(z.string()), cost: sum() };
const step = (execute, more = {}) => stepTool({ inputSchema: z.looseObject({}), execute, ...more });
const todo = step(({ item }, { write }) => {
  write({ todos: [item], cost: 1 });
  write({ cost: 10 });
  return "Added.";
});

function open(graph, store = memoryStore()) {
  const runs = durable(graph, { store });
  onTestFinished(() => runs.close({ timeout: 0 }));
  return runs;
}

describe("stepTool", () => {
  it("writes in call order, and a later call sees it, in a team too", async () => {
    const list = step((_, { state }) => state.todos.join());
    const member = () => ({
      model: scripted(
        [
          ["todo", { item: "a" }],
          ["todo", { item: "b" }],
        ],
        ["list"],
        "Done.",
      ),
      tools: { todo, list },
    });
    for (const graph of [agent({ ...member(), fields }), team({ one: member() }, { fields })]) {
      const state = await graph.run(ask());
      expect([state.todos, state.cost]).toEqual([["a", "b"], 22]);
      expect(resultsOf(state)).toEqual(["Added.", "Added.", "a,b"]);
    }
  });

  it.each([
    ["throws", () => Promise.reject(new Error("No.")), /No\./],
    ["writes what does not fit", (write) => write({ todos: [1] }), /does not fit. todos/],
    ["writes a field of the agent's", (write) => write({ output: "" }), /"todos", "cost"/],
  ])("keeps no write of a call that %s, and tells the model", async (_, fail, told) => {
    const tools = { bad: step((_, { write }) => (write({ cost: 1 }), fail(write))) };
    const state = await agent({ model: scripted(["bad"], "Done."), tools, fields }).run(ask());
    expect([state.cost, resultsOf(state)]).toEqual([0, [expect.stringMatching(told)]]);
  });

  it("starts over after a question in another process, and writes once", async () => {
    const effect = vi.fn();
    const asks = step(async (_, { ctx, write }) => {
      write({ cost: 1 });
      await ctx.once("mail", effect);
      return `You said ${await ctx.interrupt("Which?")}.`;
    });
    const graph = agent({ model: scripted(["asks"], "Done."), tools: { asks }, fields });
    const store = memoryStore();
    const paused = await open(graph, store).start(ask());
    const { state } = await open(graph, store).resume(paused.runId, approve(paused, "red"));
    expect([state.cost, resultsOf(state)]).toEqual([1, ["You said red."]]);
    expect(effect).toHaveBeenCalledOnce();
  });

  it.each([
    [[], 1, 0, /may or may not/],
    [["slow"], 2, 1, /Ran/],
  ])(
    "after a crash, with repeatable %j, has run %i times",
    async (repeatable, runs, cost, told) => {
      let count = 0;
      const slow = step((_, { write }) => {
        write({ cost: 1 });
        return ++count === 1 ? new Promise(() => {}) : "Ran.";
      });
      const model = byHistory((_, replies) => (replies === 0 ? ["slow"] : "Done."));
      const graph = agent({ model, tools: { slow }, fields, repeatable });
      const store = memoryStore();
      const first = open(graph, store);
      first.start(ask(), { runId: "r" }).catch(() => {});
      await vi.waitFor(() => expect(count).toBe(1));
      await first.close({ timeout: 0 });
      const { state } = await open(graph, store).resume("r");
      expect([count, state.cost, resultsOf(state)[0]]).toEqual([
        runs,
        cost,
        expect.stringMatching(told),
      ]);
    },
  );

  it("lets needsApproval read the state, and gives the tool the whole answer", async () => {
    const pay = step(
      (_, { approval, write }) => (approval?.always && write({ todos: ["pay"] }), "Paid."),
      { needsApproval: (_, { state, ctx }) => ctx.attempt === 1 && !state.todos.includes("pay") },
    );
    const onInterrupt = vi.fn(() => ({ approved: true, always: true }));
    const graph = agent({ model: scripted(["pay"], ["pay"], "Done."), tools: { pay }, fields });
    expect(resultsOf(await graph.run(ask(), { onInterrupt }))).toEqual(["Paid.", "Paid."]);
    expect(onInterrupt).toHaveBeenCalledOnce();
  });

  it("recalls and remembers once in a durable run, through a question", async () => {
    const wallet = defineMemory("wallet", { spent: sum() });
    const buy = step(async (_, { ctx }) => {
      const { spent } = await ctx.recall(wallet, "u");
      ctx.remember(wallet, "u", { spent: 5 });
      await ctx.interrupt("Sure?");
      return `Had spent ${spent}.`;
    });
    const onUsage = ({ totalTokens }, _, ctx) => ctx.remember(wallet, "u", { spent: totalTokens });
    const runs = open(agent({ model: scripted(["buy"], "Done."), tools: { buy }, onUsage }));
    const paused = await runs.start(ask());
    const { state } = await runs.resume(paused.runId, approve(paused, true));
    expect(resultsOf(state)).toEqual(["Had spent 2."]);
    expect(await runs.memory(wallet, "u").state()).toEqual({ spent: 9 });
  });

  it("refuses bad options, and a call from elsewhere", async () => {
    expect(() => stepTool({ inputSchema: z.object({}) })).toThrow(/execute must be a function/);
    await expect(todo.execute({}, {})).rejects.toThrow(/only among the tools of agent/);
  });
});

describe("a model's calls", () => {
  it("can be counted, and refused before they are made", async () => {
    let spent = 0;
    const main = scripted([["todo", { item: "a" }]]);
    const graph = agent({
      model: () => (spent < 4 ? main : Promise.reject(new Error("Over budget."))),
      onUsage: ({ totalTokens }, _, ctx) => void (spent += totalTokens * ctx.attempt),
      tools: { todo },
      fields,
    });
    await expect(graph.run(ask())).rejects.toThrow(/Over budget/);
    expect([spent, main.doStreamCalls.length]).toEqual([4, 2]);
  });
});
