import { describe, expect, it } from "vitest";
import { durable } from "rxfabric/durable";
import { graph } from "../fixtures/v1-graph.js";
import { openCopyOf } from "../fixture-store.js";
import { answering, collect, dump, entriesOf } from "../kit.js";
import { VALUES } from "./stored-values.js";

async function openCopy() {
  const store = await openCopyOf("v1.db");
  const calls = [];
  const context = { call: (name) => calls.push(name) };
  return { store, runs: durable(graph, { store }), calls, context };
}

const LOG = ["plan", "yes 42", "merged", "join", "finish"];
const ONE_RUN = {
  log: LOG,
  messages: [
    { msg_id: "reply", role: "assistant", content: "Hello", node_name: "talk" },
    { role: "user", content: "Thanks" },
  ],
  title: "broken!",
  total: 3,
  trail: "/w1/w2",
};

describe("a store of format 1", () => {
  it("holds every kind of entry, patch and verdict", async () => {
    const stored = await dump((await openCopy()).store);
    const texts = stored.flatMap(({ entries }) => entries);
    expect([...new Set(entriesOf(texts).map(({ type }) => type))].sort().join(" ")).toBe(
      "answers claim discard end fork interrupt merge once release run step",
    );
    const words = [
      ...["set", "text", "list", "from", "items", "keys", "drop", "order", "keep", "change"],
      ...["add", "put", "open", "extend", "remove", "nested", "within", "failedSteps", "Part"],
    ];
    expect(words.filter((word) => !texts.some((text) => text.includes(`"${word}"`)))).toEqual([]);
  });

  it("lists its runs", async () => {
    const { runs } = await openCopy();
    expect((await runs.list({ threadId: "chat" })).map(({ status }) => status)).toEqual([
      ...["done", "done", "paused"],
    ]);
    expect(await runs.list({ queue: "jobs", status: "queued" })).toHaveLength(2);
    expect(await runs.list()).toHaveLength(12);
  });

  it("gives a finished run's state, both as it was stored and by replay", async () => {
    const { runs } = await openCopy();
    const { state } = await runs.get("finished");
    expect(state).toMatchObject({ ...ONE_RUN, log: ["earlier", ...LOG] });
    expect(state.values).toStrictEqual(VALUES);
    expect(state.messages[1].msg_id).toBe("stored-1");
    expect((await runs.history("finished")).at(-1).state).toStrictEqual(state);
    expect((await collect(runs.events$("finished"))).at(-1).state).toStrictEqual(state);
  });

  it("gives a thread's states, an open question and an error", async () => {
    const { runs } = await openCopy();
    expect(JSON.stringify((await runs.get("turn 2")).state.values)).toBe('{"c":3,"a":1}');
    expect(await runs.get("paused")).toMatchObject({
      state: { ticket: "T-1", total: 3 },
      interrupts: [{ node: "approve", value: { receipt: 42n } }],
    });
    expect((await runs.get("failed")).error).toMatchObject({
      code: "NODE_FAILED",
      node: "finish",
      cause: { name: "RangeError", message: "out of paper" },
    });
  });

  const sent = { log: ["sent", ...LOG] };
  it.each([
    ["paused", "join finish", {}],
    ["at a breakpoint", "finish", {}],
    ["cancelled", "join finish", {}],
    ["failed", "finish", {}],
    ["crashed", "charge join finish", { ticket: "T-1" }],
    ["fork", "join finish", { total: 13, log: ["earlier", ...LOG] }],
    ["queued", "plan charge join finish", sent],
    ["released", "charge join finish", sent],
    [
      "turn 3",
      "join finish",
      {
        log: ["anew", ...LOG, ...LOG],
        messages: [{ content: "HelloHelloHello" }, ...Array(3).fill({ content: "Thanks" })],
        total: 9,
        trail: "/w1/w2/w1/w2/w1/w2",
      },
    ],
  ])("resumes the run %j, which calls only: %s", async (runId, expectedCalls, difference) => {
    const { runs, calls, context } = await openCopy();
    let outcome = await runs.resume(runId, { context });
    if (outcome.interrupts) outcome = await runs.resume(runId, { context, ...answering(outcome) });
    expect(outcome).toMatchObject({ status: "done", state: { ...ONE_RUN, ...difference } });
    expect(calls.join(" ")).toBe(expectedCalls);
  });
});
