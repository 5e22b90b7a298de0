import { Observable, Subscription } from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";
import { onAbort } from "../../shared/on-abort.js";
import type { Values } from "../../shared/plain.js";
import type { Snapshot } from "../../state/snapshot.js";
import type { EndStatus } from "../model/events.js";
import { aborted, asGraphError } from "../model/failures.js";
import { pipeline$ } from "./pipeline.js";
import type { Run } from "./run.js";
import { emitAndComplete } from "../rx/sources.js";
import { receiveNotices } from "./notices.js";

/** Starts a run on subscription, and gives its final state. However it ends, it reports that once. */
export const execute$ = (run: Run): Observable<Values> =>
  new Observable((subscriber) => {
    const { listener, root } = run;
    const { signal, notices } = run.request.settings;
    const work = new Subscription();
    let hasEnded = false;

    const stop = (): boolean => {
      if (hasEnded) return false;
      hasEnded = true;
      run.report = undefined;
      run.trampoline.close();
      work.unsubscribe();
      return true;
    };

    const report = (status: EndStatus, state: Values, error?: GraphError) => {
      run.endLifetime(status, error);
      listener?.({ type: "run-end", ...run.stamp(), status, state, ...(error && { error }) });
    };

    const succeed = (last: Snapshot) => {
      if (hasEnded) return;
      let state: Values;
      try {
        state = run.request.finalState?.(last) ?? last.state;
      } catch (error) {
        return fail(error);
      }
      stop();
      run.liveState?.correct(state);
      report("done", state);
      root.asyncContext.runInAsyncScope(emitAndComplete<Values>, undefined, subscriber, state);
    };

    const fail = (thrown: unknown) => {
      if (!stop()) return;
      const error = asGraphError(thrown);
      error.runId = run.runId;
      error.state = run.mergedState();
      report(error.code === "ABORTED" ? "cancelled" : "failed", error.state, error);
      root.asyncContext.runInAsyncScope(() => subscriber.error(error));
    };

    const abort = () => fail(aborted(signal!.reason));

    subscriber.add(() => {
      if (!stop()) return;
      run.endLifetime(run.isPausing ? "paused" : "cancelled");
      if (listener) report("cancelled", run.mergedState());
    });
    if (signal?.aborted) return abort();
    if (hasEnded) return;
    if (signal) work.add(onAbort(signal, abort));
    // Batched, so that nothing runs before there is a subscription by which to stop it.
    run.trampoline.batch(() => {
      const pass$ = pipeline$(root, run.subgraphs, run.request.input);
      work.add(pass$.subscribe({ next: succeed, error: fail }));
      if (notices) work.add(receiveNotices(run, notices, run.noticesEnded$!));
    });
  });
