import { context, createContextKey, trace, type Span, type Tracer } from "@opentelemetry/api";
import { Observable, tap, type MonoTypeOperatorFunction } from "rxjs";
import {
  controlsOf,
  type Attempt,
  type AttemptControls,
  type Middleware,
} from "../engine/index.js";
import { aBoolean, aFunction, checkOptions, expect } from "../shared/options.js";
import type { Values } from "../shared/plain.js";
import { watchersOf } from "../shared/model-watch.js";
import { roleOf } from "../shared/role.js";
import { thrownJson } from "../shared/thrown-json.js";
import { attemptNaming, noteError, noteResult, runAttributes } from "./conventions.js";
import { MAX_JSON, callAttributes } from "./contents.js";
import { modelWatcher } from "./model-span.js";
import { runSpanOf } from "./run-span.js";

/** The options of `tracing`. */
export interface TracingOptions {
  /** By default the global provider's tracer `"rxfabric"`. */
  readonly tracer?: Tracer;
  /** Whether an attempt's span has the state that it got and its last delta, and an agent's messages, as JSON. Off by default. */
  readonly recordState?: boolean;
}

const OPTIONS = {
  tracer: expect("an OpenTelemetry tracer", (value) => aFunction.accepts(Object(value).startSpan)),
  recordState: aBoolean,
};

/** Under this key a context holds the traced attempt that it is within. */
const ATTEMPT = createContextKey("rxfabric attempt");

/**
 * A middleware that makes an OpenTelemetry span for the run, and under it one for each attempt.
 * Spans that a node makes nest under its own. A resume has a new span, linked to the run's first.
 *
 * @example
 * await graph.run(input, { use: [tracing()] });
 */
export function tracing(options: TracingOptions = {}): Middleware<unknown> {
  checkOptions("tracing()", options, OPTIONS);
  const { tracer = trace.getTracer("rxfabric"), recordState = false } = options;

  return (given, next) =>
    new Observable<Values>((subscriber) => {
      const attempt = given as Attempt;
      const controls = controlsOf(attempt);
      const active = context.active();
      const around = active.getValue(ATTEMPT) as AttemptControls | undefined;
      // Both the run and its graph may have been given a `tracing`.
      if (around === controls) return next().subscribe(subscriber);

      const lifetime = controls.lifetime();
      const parent =
        around?.lifetime() === lifetime
          ? active
          : trace.setSpan(active, runSpanOf(tracer, lifetime, attempt, active));
      const { name, ...naming } = attemptNaming(controls.node, attempt);
      const attributes = { ...naming.attributes, ...attributesOf(attempt) };
      const span = tracer.startSpan(name, { ...naming, attributes }, parent);
      const own = trace.setSpan(parent, span).setValue(ATTEMPT, controls);
      return context.with(own, () =>
        next()
          .pipe(reportTo(span, attempt, recordState))
          .subscribe(subscriber),
      );
    });
}

const attributesOf = (attempt: Attempt) => ({
  ...runAttributes(attempt),
  "rxfabric.node": attempt.node,
  "rxfabric.path": [...attempt.path],
  "rxfabric.step.id": attempt.stepId,
  "rxfabric.attempt": attempt.attempt,
  "rxfabric.compensates": attempt.compensates,
});

/** Ends the span with the attempt, and before whatever that sets off. */
function reportTo(
  span: Span,
  attempt: Attempt,
  recordState: boolean,
): MonoTypeOperatorFunction<Values> {
  let last: Values | undefined;
  const record = (name: string, value: unknown) => {
    if (recordState && value && span.isRecording())
      span.setAttribute(name, thrownJson(value, MAX_JSON).json);
  };
  const waits = attempt.suspended$.subscribe((isSuspended) => {
    span.addEvent(isSuspended ? "suspended" : "resumed");
  });
  const end = (status: string) => {
    waits.unsubscribe();
    record("rxfabric.delta", last);
    span.setAttribute("rxfabric.status", status).end();
  };
  record("rxfabric.state", attempt.state);
  const { body } = controlsOf(attempt).node;
  const role = roleOf(body);
  if (role === "model") watchersOf(body!).set(attempt.state, modelWatcher(span, recordState));
  return tap({
    next: (delta) => {
      last = delta;
    },
    complete: () => {
      const result = last?.messages as Values | undefined;
      if (role === "tool") noteResult(span, result);
      if (role === "tool" && recordState) span.setAttributes(callAttributes(attempt.state, result));
      end("done");
    },
    error: (error) => {
      noteError(span, error);
      end("failed");
    },
    unsubscribe: () => end(controlsOf(attempt).isParking ? "paused" : "stopped"),
  });
}
