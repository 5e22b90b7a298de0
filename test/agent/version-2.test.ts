import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { agent } from "rxfabric/agent";
import { durable } from "rxfabric/durable";
import { sqliteStore } from "rxfabric/sqlite";
import { expect, it, onTestFinished, vi } from "vitest";
import { tempFolder } from "../durable/kit.js";
import { agentsFor } from "./fixtures/v2-agents.js";
import { approve, resultsOf, scripted, simple } from "./kit.js";

async function openWith(graph) {
  const path = join(tempFolder(), "runs.db");
  copyFileSync(join(import.meta.dirname, "fixtures/v2-agents.db"), path);
  const store = await sqliteStore(path);
  const runs = durable(graph, { store });
  onTestFinished(() => runs.close().then(() => store.close()));
  return runs;
}

it("holds to a no, though the upgrade also drops needsApproval", async () => {
  const execute = vi.fn();
  const tools = { look: simple(execute), pay: simple(execute), refund: simple(execute) };
  const runs = await openWith(agent({ name: "approval", model: scripted("Done."), tools }));
  const no = approve(await runs.get("approval"), { approved: false, reason: "No." });
  const { state } = await runs.resume("approval", no);
  expect([resultsOf(state).slice(1), execute.mock.calls]).toEqual([["No.", "No."], []]);
});

it.each([
  ["midTurn", 0, ["midTurn 1", "mail", "midTurn 2"], "Sent."],
  ["approval", 2, ["pay", "refund", "approval 1"], "Done."],
  ["inOrder", 2, ["pay", "refund", "inOrder 1"], "Done."],
  ["nested", 1, ["pay", "clerk 1", "nested 1"], "Done."],
  ["team", 2, ["pay", "refund", "billing 2"], "Done."],
])("goes on with the stored turn %s, and repeats nothing", async (id, questions, rest, output) => {
  const work = [];
  const runs = await openWith(agentsFor((piece) => void work.push(piece))[id]);

  const answered = [];
  let run = await runs.get(id);
  if (run.status === "running") run = await runs.resume(id);
  while (run.status === "paused") {
    answered.push(...run.interrupts.map((question) => question.id));
    run = await runs.resume(id, approve(run));
  }

  expect(work.toSorted()).toEqual(rest.toSorted());
  expect(answered).toHaveLength(questions);
  expect(run.state.output).toBe(output);
  const results = run.state.messages.filter(({ role }) => role === "tool");
  const calls = run.state.messages.flatMap(({ tool_calls }) => tool_calls ?? []);
  expect(results.map((result) => result.tool_call_id)).toEqual(calls.map((call) => call.id));
});
