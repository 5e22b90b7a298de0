import { trace } from "@opentelemetry/api";
import {
  InMemorySpanExporter,
  NodeTracerProvider,
  SimpleSpanProcessor,
} from "@opentelemetry/sdk-trace-node";
import { GraphBuilder, append, defineState } from "rxfabric";
import { afterEach } from "vitest";
import * as z from "zod";

const exporter = new InMemorySpanExporter();
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
afterEach(() => exporter.reset());

export const spans = () => exporter.getFinishedSpans();
export const named = (name) => spans().filter((span) => span.name === name);

/** Does some work in a span, as an instrumented library would. */
export const inSpan = (name, work = () => new Promise((resolve) => setTimeout(resolve))) =>
  trace.getTracer("test").startActiveSpan(name, (span) => work().finally(() => span.end()));

/** Each span with those around it, such as `"run > node > query"`, sorted. */
export function paths(some = spans()) {
  const pathOf = (span) => {
    if (!span.parentSpanContext) return span.name;
    const parent = some.find(
      (other) => other.spanContext().spanId === span.parentSpanContext.spanId,
    );
    return `${parent ? pathOf(parent) : "(not ended)"} > ${span.name}`;
  };
  return some.map(pathOf).sort();
}

const State = defineState({ log: append(z.string()) });

/** These nodes in a row. A node is a body, or `[body, options]`. */
export function chain(nodes, options = {}) {
  const builder = new GraphBuilder(State);
  let before = "start";
  for (const [name, node] of Object.entries(nodes)) {
    builder.addNode(name, ...[node].flat()).addEdge(before, name);
    before = name;
  }
  return builder.build(options);
}

/** `last` ends the subgraph. */
export const nested = (last = () => {}) =>
  chain(
    {
      plan: () => inSpan("query"),
      inner: chain({
        read: async function* () {
          yield { log: ["secret"] };
          await inSpan("fetch");
        },
        last,
      }),
    },
    { name: "desk" },
  );

export const NESTED = [
  "invoke_workflow desk",
  "invoke_workflow desk > invoke_workflow inner",
  "invoke_workflow desk > invoke_workflow inner > last",
  "invoke_workflow desk > invoke_workflow inner > read",
  "invoke_workflow desk > invoke_workflow inner > read > fetch",
  "invoke_workflow desk > plan",
  "invoke_workflow desk > plan > query",
];

export const inTrace = (span) =>
  spans().filter((other) => other.spanContext().traceId === span.spanContext().traceId);

export const linksOf = ({ links }) => links.map(({ context }) => [context.traceId, context.spanId]);
export const idOf = (span) => [span.spanContext().traceId, span.spanContext().spanId];
