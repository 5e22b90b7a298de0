import { agent } from "rxfabric/agent";
import { durable, memoryStore } from "rxfabric/durable";
import { describe, expect, it, onTestFinished } from "vitest";
import { ask, resultsOf, scripted, simple } from "./kit.js";

const tools = { locate: simple(undefined), pay: simple(() => "Paid.", { needsApproval: true }) };

async function pausedAt(tool) {
  const graph = agent({ model: scripted([tool], "One.", "Two."), tools });
  const runs = durable(graph, { store: memoryStore() });
  onTestFinished(() => runs.close({ timeout: 0 }));
  const chat = runs.thread("t");
  const { runId, interrupts } = await runs.outcome(await chat.send(ask()));
  return { runs, chat, runId, question: interrupts[0].id };
}

describe("a message that the server sends", () => {
  it.each(["enqueue", "steer"])("ends a call for a client, with %s", async (ifBusy) => {
    const { runs, chat } = await pausedAt("locate");
    const id = await chat.send(ask("Never mind."), { ifBusy });
    await expect.poll(async () => (await runs.get(id)).status).toBe("done");
    expect(resultsOf((await runs.outcome(id)).state)).toEqual([
      expect.stringMatching(/left unanswered/),
    ]);
  });

  it.each([
    ["an approval", "pay", ask("Thanks!"), { approved: true }, "Paid."],
    [
      "the call, if no user speaks",
      "locate",
      { messages: { role: "system", content: "Hm." } },
      "Oslo",
      "Oslo",
    ],
  ])("leaves open %s", async (_, tool, input, answer, result) => {
    const { runs, chat, runId, question } = await pausedAt(tool);
    await chat.send(input);
    await chat.answer({ [question]: answer });
    expect(resultsOf((await runs.outcome(runId)).state)).toEqual([result]);
  });
});
