import { SpanStatusCode } from "@opentelemetry/api";
import { agent, graphTool, team } from "rxfabric/agent";
import { durable, memoryStore } from "rxfabric/durable";
import { tracing } from "rxfabric/otel";
import { NEVER } from "rxjs";
import { describe, expect, it } from "vitest";
import * as z from "zod";
import { approve, ask, scripted, simple } from "../agent/kit.js";
import {
  NESTED,
  chain,
  idOf,
  inSpan,
  inTrace,
  linksOf,
  named,
  nested,
  paths,
  spans,
} from "./kit.js";

const use = [tracing()];
const statusesOf = (name) => named(name).map(({ attributes }) => attributes["rxfabric.status"]);
const everything = () =>
  JSON.stringify(spans().map(({ attributes, events, status }) => [attributes, events, status]));

describe("tracing", () => {
  it("nests run, attempt and the node's own spans, through subgraphs, under the caller's", async () => {
    await inSpan("request", () => nested().run({}, { use }));
    expect(paths()).toEqual(["request", ...NESTED.map((path) => `request > ${path}`)]);
    expect(named("read")[0].attributes).toMatchObject({
      "rxfabric.node": "read",
      "rxfabric.path": ["inner"],
      "rxfabric.attempt": 1,
      "rxfabric.status": "done",
    });
  });

  it("gives a compensation a span within its run's, which names the step that it undoes", async () => {
    const ship = () => Promise.reject(new Error("out of stock"));
    const graph = chain({ charge: [() => {}, { compensate: () => {} }], ship });
    await expect(graph.run({}, { use })).rejects.toThrow("out of stock");
    expect(paths()).toContain("invoke_workflow > charge (undo)");
    const [{ attributes }] = named("charge (undo)");
    expect(attributes["rxfabric.compensates"]).toBe(
      named("charge")[0].attributes["rxfabric.step.id"],
    );
  });

  it("shares no span between two runs at once", async () => {
    const graph = nested();
    await Promise.all(["a", "b"].map((runId) => graph.run({}, { use, runId })));
    const traces = named("invoke_workflow desk").map(inTrace);
    expect(traces.map((trace) => paths(trace))).toEqual([NESTED, NESTED]);
    const runsIn = (trace) => [
      ...new Set(trace.flatMap(({ attributes }) => attributes["rxfabric.run.id"] ?? [])),
    ];
    expect(traces.map(runsIn).sort()).toEqual([["a"], ["b"]]);
  });

  it("makes each span once if the graph traces too, and nests a run that a node starts", async () => {
    const other = chain({ b: () => {} }, { name: "other", use });
    await chain({ a: async () => void (await other.run({})) }, { use: [tracing()] }).run(
      {},
      { use },
    );
    expect(paths().at(-1)).toBe("invoke_workflow > a > invoke_workflow other > b");
    expect(spans()).toHaveLength(4);
  });

  it("gives each attempt a span with its error, and the run its code", async () => {
    const fail = () => Promise.reject(new RangeError("Too far."));
    await chain({ a: [fail, { retry: { count: 1 } }] })
      .run({}, { use })
      .catch(() => {});
    expect(
      spans().map(({ name, attributes, status }) => [name, attributes["error.type"], status.code]),
    ).toEqual([
      ["a", "RangeError", SpanStatusCode.ERROR],
      ["a", "RangeError", SpanStatusCode.ERROR],
      ["invoke_workflow", "NODE_FAILED", SpanStatusCode.ERROR],
    ]);
  });

  it("ends every span of a cancelled run, and calls none an error", () => {
    chain({ a: () => NEVER })
      .run$({}, { use })
      .subscribe()
      .unsubscribe();
    expect([statusesOf("a"), statusesOf("invoke_workflow")]).toEqual([["stopped"], ["cancelled"]]);
    expect(spans().map(({ status }) => status.code)).not.toContain(SpanStatusCode.ERROR);
  });

  it("links each resume to the run's first span, and a fork to none", async () => {
    const store = memoryStore();
    const askTwice = async (_, { interrupt }) => void [await interrupt(1), await interrupt(2)];
    const runs = () => durable(nested(askTwice), { store, use: [tracing()] });
    let outcome = await runs().start({}, { threadId: "t" });
    const { runId } = outcome;
    while (outcome.status === "paused") outcome = await runs().resume(runId, approve(outcome));
    await runs().fork(runId, { afterStep: (await runs().history(runId))[1].stepId });

    const [first, ...later] = named("invoke_workflow desk");
    expect(paths(inTrace(first))).toEqual(NESTED);
    expect(paths(inTrace(later[0]))).toEqual(NESTED.slice(0, 3));
    expect([first, ...later].map(linksOf)).toEqual([[], [idOf(first)], [idOf(first)], []]);
    expect(statusesOf("invoke_workflow desk")).toEqual(["paused", "paused", "done", "paused"]);
    expect(statusesOf("last")).toEqual(["paused", "paused", "done", "paused"]);
    expect(first.attributes["gen_ai.conversation.id"]).toBe("t");
  });

  it("names the spans of agents, model calls and tools by the conventions", async () => {
    const clerk = agent({ name: "clerk", model: scripted("secret") });
    const tools = {
      ask: graphTool(clerk, {
        description: "Asks.",
        inputSchema: z.object({}),
        toInput: () => ask("secret"),
      }),
      fail: simple(() => Promise.reject(new Error("secret"))),
    };
    await team(
      { boss: { model: scripted(["ask", "fail"], "secret"), tools } },
      { name: "desk" },
    ).run(ask("secret"), { use });

    const boss = "invoke_workflow desk > invoke_agent boss";
    expect(paths().slice(2)).toEqual([
      `${boss} > chat mock-model-id`,
      `${boss} > chat mock-model-id`,
      `${boss} > execute_tool ask`,
      `${boss} > execute_tool ask > chat mock-model-id`,
      `${boss} > execute_tool fail`,
    ]);
    expect(named("execute_tool fail")[0].attributes).toMatchObject({
      "gen_ai.operation.name": "execute_tool",
      "gen_ai.tool.call.id": "call_1",
      "error.type": "tool_error",
    });
    expect(named("chat mock-model-id")[0].attributes).toMatchObject({
      "gen_ai.usage.input_tokens": 1,
      "gen_ai.response.finish_reasons": ["tool-calls"],
    });
    expect(everything()).not.toContain("secret");
  });

  it("gives every span a gen_ai attribute, and an agent's call its contents if asked", async () => {
    const tools = { look: simple(() => "seen", { needsApproval: () => false }) };
    const helper = agent({ model: scripted([["look", { at: 1 }]], "Done."), tools });
    await helper.run(ask(), { use: [tracing({ recordState: true })] });
    expect(spans().map(({ attributes }) => attributes["gen_ai.operation.name"])).toEqual([
      "chat",
      "execute_node",
      "execute_tool",
      "chat",
      "invoke_agent",
    ]);
    expect(named("execute_tool look")[0].attributes).toMatchObject({
      "gen_ai.tool.call.arguments": '{"at":1}',
      "gen_ai.tool.call.result": "seen",
    });
  });

  it("leaves the tokens to the SDK's own span, if its telemetry is on", async () => {
    const settings = { experimental_telemetry: { isEnabled: true } };
    await agent({ model: scripted("Hi."), settings }).run(ask(), { use });
    const counts = spans().flatMap(
      ({ attributes }) => attributes["gen_ai.usage.input_tokens"] ?? [],
    );
    expect(counts).toEqual([1]);
  });

  it("records state only when asked", async () => {
    await nested().run({}, { use });
    expect(everything()).not.toContain("secret");
    await nested().run({}, { use: [tracing({ recordState: true })] });
    expect(named("read")[1].attributes).toMatchObject({
      "rxfabric.state": '{"log":[]}',
      "rxfabric.delta": '{"log":["secret"]}',
    });
  });

  it("refuses bad options", () => {
    expect(() => tracing({ tracer: {} })).toThrow("tracer must be an OpenTelemetry tracer");
    expect(() => tracing({ recordstate: true })).toThrow('Did you mean "recordState"?');
  });
});
