import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { GraphBuilder, appendMessages, defineState } from "rxfabric";
import { agent, graphTool } from "rxfabric/agent";
import { durable, memoryStore } from "rxfabric/durable";
import { sqliteStore } from "rxfabric/sqlite";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import * as z from "zod";
import { approve, ask, byHistory, resultsOf, scripted, simple } from "./kit.js";

const Order = z.object({ order: z.string() });
const toolOf = (node, options = {}) =>
  graphTool(
    new GraphBuilder(defineState({ order: z.string(), note: z.string() }))
      .addNode("work", node)
      .setEntryPoint("work")
      .build(),
    { description: "Works on an order.", inputSchema: Order, ...options },
  );
const calling = (tools, more = {}) =>
  agent({
    model: scripted(
      Object.keys(tools).map((name) => [name, { order: "A" }]),
      "Done.",
    ),
    tools,
    ...more,
  });

describe("graphTool", () => {
  it("takes approvals inside parallel calls after restarts, and repeats no call", async () => {
    const folder = mkdtempSync(join(tmpdir(), "rxfabric-"));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const work = [];
    const noted = (name, result) => (input) => (
      work.push(`${name} ${input.order ?? ""}`.trim()),
      result
    );

    /** Everything is made anew, as in a new process. */
    async function inNewProcess(act) {
      const clerk = agent({
        model: byHistory((first, replies) => {
          work.push(`clerk ${first}`);
          return [
            [["look", { order: first }]],
            [["refund", { order: first }]],
            `Refunded ${first}.`,
          ][replies];
        }),
        tools: {
          look: simple(noted("look", "found")),
          refund: simple(noted("refund", "paid"), { needsApproval: true }),
        },
      });
      const handle = graphTool(clerk, {
        description: "Refunds.",
        inputSchema: Order,
        toInput: ({ order }) => ask(order),
      });
      const calls = [["handle", { order: "A" }], "greet", ["handle", { order: "B" }]];
      const model = byHistory((_, replies) => (work.push("boss"), [calls, "Both done."][replies]));
      const store = await sqliteStore(join(folder, "runs.db"));
      const boss = agent({ model, tools: { handle, greet: simple(noted("greet", "hello")) } });
      return act(durable(boss, { store })).finally(() => store.close());
    }

    const { runId, interrupts } = await inNewProcess((runs) => runs.start(ask()));
    expect(interrupts.map(({ value }) => value.input.order)).toEqual(["A", "B"]);
    const half = await inNewProcess((runs) =>
      runs.resume(runId, approve({ interrupts: [interrupts[1]] })),
    );
    expect(half.interrupts).toEqual([interrupts[0]]);
    expect(work.filter((line) => line.startsWith("refund"))).toEqual(["refund B"]);
    const { state } = await inNewProcess((runs) => runs.resume(runId, approve(half)));

    expect(resultsOf(state)).toEqual(["Refunded A.", "hello", "Refunded B."]);
    expect(state.messages).toHaveLength(6);
    const forOrder = (id) => [...Array(3).fill(`clerk ${id}`), `look ${id}`, `refund ${id}`];
    expect(work.sort()).toEqual(
      ["boss", "boss", "greet", ...forOrder("A"), ...forOrder("B")].sort(),
    );
  });

  it("gives the whole state by default, what toResult makes of it, or the graph's failure", async () => {
    const note = ({ order }, { context }) => ({ note: `${context} ${order}` });
    const state = await calling({
      whole: toolOf(note),
      picked: toolOf(note, { toResult: (state) => state.note }),
      broken: toolOf(() => Promise.reject(new Error("No stock."))),
    }).run(ask(), { context: "packed" });
    expect(resultsOf(state)).toEqual([
      '{"order":"A","note":"packed A"}',
      "packed A",
      expect.stringContaining("No stock."),
    ]);
  });

  it("leaves the errors of the graph's own tools out of the whole state", async () => {
    const lookUp = simple(() => Promise.reject(new Error("postgres://app:secret@db")));
    const graph = new GraphBuilder(defineState({ messages: appendMessages() }))
      .addNode("clerk", calling({ lookUp }))
      .setEntryPoint("clerk")
      .build();
    const desk = graphTool(graph, {
      description: "Asks.",
      inputSchema: Order,
      toInput: () => ask(),
    });
    const [result] = resultsOf(await calling({ desk }).run(ask()));
    expect([result.includes("The tool failed."), result.includes("secret")]).toEqual([true, false]);
  });

  it("keeps its place under toolConcurrency while its graph waits", async () => {
    const later = vi.fn(() => "later");
    const tools = {
      first: toolOf(async (_, ctx) => ({ note: await ctx.interrupt("Sure?") })),
      later: simple(later),
    };
    const runs = durable(calling(tools, { toolConcurrency: 1 }), { store: memoryStore() });
    const paused = await runs.start(ask());
    expect(later).not.toHaveBeenCalled();
    const { state } = await runs.resume(paused.runId, approve(paused, "yes"));
    expect(resultsOf(state)).toEqual(['{"order":"A","note":"yes"}', "later"]);
  });

  it("does not hide from the caller that nobody answers its graph's question", async () => {
    const tools = { asks: toolOf((_, ctx) => ctx.interrupt("Sure?")) };
    await expect(calling(tools).run(ask())).rejects.toMatchObject({ code: "UNANSWERED_INTERRUPT" });
  });

  it("refuses what is no graph, bad options, and a call from outside an agent", async () => {
    expect(() => graphTool({}, {})).toThrow("Expected the result of a GraphBuilder's build()");
    expect(() => toolOf(() => {}, { description: undefined })).toThrow("description must be");
    await expect(toolOf(() => {}).execute({}, {})).rejects.toThrow(
      "only among the tools of agent()",
    );
  });
});
