import {
  isSpanContextValid,
  type Context,
  type Link,
  type Span,
  type Tracer,
} from "@opentelemetry/api";
import type { Attempt, Lifetime } from "../engine/index.js";
import { graphNaming, noteError, runAttributes } from "./conventions.js";

/** The note in which a durable run keeps its first span, in the W3C's form. */
const FIRST_SPAN = "traceparent";

const spans = new WeakMap<Lifetime, Span>();

/** The span of a run's time in this process. Its first attempt makes it, and the run's end ends it. */
export function runSpanOf(
  tracer: Tracer,
  lifetime: Lifetime,
  attempt: Attempt,
  parent: Context,
): Span {
  const known = spans.get(lifetime);
  if (known) return known;
  const { plan, since, notes, ended$ } = lifetime;
  const { name, attributes } = graphNaming(plan);
  const first = notes?.get(FIRST_SPAN);
  const options = {
    attributes: { ...attributes, ...runAttributes(attempt) },
    links: first ? [linkTo(first)] : [],
    ...(since !== undefined && { startTime: new Date(since) }),
  };
  const span = tracer.startSpan(name, options, parent);
  spans.set(lifetime, span);
  if (!first && isSpanContextValid(span.spanContext())) notes?.set(FIRST_SPAN, textOf(span));
  ended$.subscribe(({ status, error }) => {
    if (status === "failed") noteError(span, error);
    span.setAttribute("rxfabric.status", status).end();
  });
  return span;
}

function textOf(span: Span): string {
  const { traceId, spanId, traceFlags } = span.spanContext();
  return `00-${traceId}-${spanId}-${traceFlags.toString(16).padStart(2, "0")}`;
}

function linkTo(text: string): Link {
  const [, traceId = "", spanId = "", flags = ""] = text.split("-");
  return { context: { traceId, spanId, traceFlags: parseInt(flags, 16), isRemote: true } };
}
