import { Observable } from "rxjs";
import { aborted, type GraphEvent } from "../../engine/index.js";
import type { Outcome } from "../journal/run-repository.js";
import { Caller } from "./caller.js";
import type { Request } from "./input.js";
import type { Process } from "./process.js";
import { refusalIn } from "./resume.js";
import { WaitingCall } from "./waiting-call.js";

/** Hears the events of `start$` or `resume$`. */
export type View = ((event: GraphEvent) => void) | undefined;

export interface Call {
  readonly caller: Caller;
  readonly outcome: Promise<Outcome>;
}

/**
 * What `start`, `resume` and `fork` share. However a call ends, its listeners hear a `run-end`. A
 * refused answer leaves the run paused, and still rejects.
 */
export function makeCall(
  process: Process,
  runId: string,
  request: Request,
  view: View,
  go: (call: WaitingCall) => Promise<Outcome>,
): Call {
  const caller = new Caller([request.onEvent, view], request.signal);
  const call = new WaitingCall(process, runId, { ...request }, caller);
  const answerIds = Object.keys(request.answers ?? {});

  const onOutcome = (outcome: Outcome) => {
    caller.end(runId, outcome.status, outcome.state);
    const refusal = refusalIn(outcome, answerIds);
    if (refusal) throw refusal;
    return outcome;
  };
  const onError = (thrown: unknown): never => {
    throw caller.fail(runId, thrown, process.host.plan.shape.start);
  };
  // Async, so that what `go` throws at once is a rejection too.
  const wait = async () => go(call);
  const ended = wait().finally(() => call.leave());
  return { caller, outcome: ended.then(onOutcome, onError) };
}

/** The events of a call. Unsubscribing cancels its run. */
export const eventsOf$ = (begin: (view: View) => Call): Observable<GraphEvent> =>
  new Observable((subscriber) => {
    const { caller, outcome } = begin((event) => subscriber.next(event));
    outcome.then(
      () => subscriber.complete(),
      (error: unknown) => subscriber.error(error),
    );
    return () => caller.stop(aborted("its subscriber has left"));
  });
