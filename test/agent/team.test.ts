import { team } from "rxfabric/agent";
import { durable, memoryStore } from "rxfabric/durable";
import { describe, expect, it } from "vitest";
import * as z from "zod";
import { approve, ask, resultsOf, scripted, simple } from "./kit.js";

const speakers = ({ messages }) => messages.flatMap(({ agent }) => agent ?? []);

describe("a team", () => {
  it("hands over, and gives the thread's next turn to whoever had it last", async () => {
    const triage = scripted(["transfer_to_billing"]);
    const billing = scripted(["refund"], "Refunded.", "You are welcome.");
    const tools = { refund: simple(() => "paid", { needsApproval: true }) };
    const desk = team({
      triage: { model: triage, handoffs: ["billing"] },
      billing: { model: billing, tools, description: "For refunds." },
    });
    const runs = durable(desk, { store: memoryStore() });

    const paused = await runs.start(ask(), { threadId: "t" });
    await runs.resume(paused.runId, approve(paused));
    const { state } = await runs.start(ask("Thanks."), { threadId: "t" });

    expect(speakers(state)).toEqual(["triage", "billing", "billing", "billing"]);
    expect(resultsOf(state)).toEqual(["Handed over to billing.", "paid"]);
    expect(state).toMatchObject({ activeAgent: "billing", output: "You are welcome." });
    expect(triage.doStreamCalls).toMatchObject([
      {
        tools: [
          { name: "transfer_to_billing", description: expect.stringContaining("For refunds.") },
        ],
      },
    ]);
  });

  it.each([undefined, 2])(
    "runs the calls beside a handoff, and takes the first of two (cap %s)",
    async (toolConcurrency) => {
      const tools = { look: simple(() => "seen", { needsApproval: () => false }) };
      const model = scripted(["look", "transfer_to_b", "transfer_to_c", "look"]);
      const state = await team({
        a: { model, tools, toolConcurrency, handoffs: ["b", "c"] },
        b: { model: scripted("B here.") },
        c: { model: scripted("C here.") },
      }).run(ask());
      expect(resultsOf(state)).toEqual([
        "seen",
        "Handed over to b.",
        expect.stringContaining("earlier call"),
        "seen",
      ]);
      expect(speakers(state)).toEqual(["a", "b"]);
    },
  );

  it("starts at its entry if the thread names no member, and shares its fields", async () => {
    const model = scripted("B here.");
    const desk = team(
      { a: { model: scripted("A here.") }, b: { model, system: ({ plan }) => `Plan: ${plan}` } },
      { entry: "b", fields: { plan: z.string() } },
    );
    expect(await desk.run({ ...ask(), plan: "gold", activeAgent: "retired" })).toMatchObject({
      activeAgent: "b",
      output: "B here.",
    });
    expect(model.doStreamCalls[0].prompt[0].content).toBe("Plan: gold");
  });

  it("ends members who only pass the conversation back and forth", async () => {
    const a = { model: scripted(["transfer_to_b"]), handoffs: ["b"] };
    const b = { model: scripted(["transfer_to_a"]), handoffs: ["a"] };
    await expect(team({ a, b }).run(ask())).rejects.toMatchObject({ code: "MAX_MODEL_CALLS" });
    expect(a.model.doStreamCalls.length + b.model.doStreamCalls.length).toBe(25);
  });

  const model = scripted("Hi.");
  it.each([
    [{}, {}, "at least one member"],
    [{ a: { model, handoffs: ["biling"] }, billing: { model } }, {}, 'Did you mean "billing"?'],
    [{ a: { model, handoffs: ["a"] } }, {}, "no other member"],
    [{ "a b": { model } }, {}, "letters, digits"],
    [{ a: {} }, {}, 'member "a": model must be'],
    [{ a: { model } }, { entry: "b" }, 'entry must be one of "a"'],
    [{ a: { model } }, { fields: { activeAgent: z.string() } }, "the agent's own"],
    [
      { a: { model, handoffs: ["b"], tools: { transfer_to_b: simple(() => 1) } }, b: { model } },
      {},
      "a handoff's name",
    ],
  ])("refuses bad options (%#)", (members, options, words) => {
    expect(() => team(members, options)).toThrow(
      expect.objectContaining({ code: "INVALID_OPTION", message: expect.stringContaining(words) }),
    );
  });
});
