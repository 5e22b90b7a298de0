import { Observable, Subscription } from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";
import { onAbort } from "../../shared/on-abort.js";
import type { Values } from "../../shared/plain.js";
import type { Snapshot } from "../../state/snapshot.js";
import type { EndStatus } from "../model/events.js";
import { aborted, asGraphError } from "../model/failures.js";
import { pipeline$ } from "./pipeline.js";
import type { RunRequest } from "./request.js";
import { Run } from "./run.js";
import { emitAndComplete } from "../rx/sources.js";
import { receiveNotices } from "./notices.js";
import { confirmed$, undone$ } from "./roll-back.js";

/** These say nothing of the run itself, which can go on once the store or the graph is mended. */
const SAY_NOTHING: readonly GraphError["code"][] = ["STORE_FAILED", "GRAPH_MISMATCH"];

/** A run that nobody drives from outside. It has no `RunHandle`, so a bundle needs none. */
export const plainRun$ = (request: RunRequest): Observable<Values> => execute$(new Run(request));

/** Starts a run on subscription, and gives its final state. However it ends, it reports that once. */
export const execute$ = (run: Run): Observable<Values> =>
  new Observable((subscriber) => {
    const { listener, root } = run;
    const { signal, notices } = run.request.settings;
    const work = new Subscription();
    const pass = new Subscription();
    const holding = new Subscription();
    let hasEnded = false;
    /** Present if its subscriber has gone, and it goes on only to be undone. */
    let desertion: GraphError | undefined;

    const stop = (): boolean => {
      if (hasEnded) return false;
      hasEnded = true;
      run.report = undefined;
      run.trampoline.close();
      pass.unsubscribe();
      work.unsubscribe();
      holding.unsubscribe();
      run.ledger?.end();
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
        return undoAndFail(error);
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
      if (error === desertion) report("cancelled", error.state);
      else report(error.code === "ABORTED" ? "cancelled" : "failed", error.state, error);
      root.asyncContext.runInAsyncScope(() => subscriber.error(error));
    };

    const confirm = (last: Snapshot) => {
      if (!run.ledger) return succeed(last);
      work.add(confirmed$(root, last).subscribe({ next: succeed, error: fail }));
    };

    const undoAndFail = (thrown: unknown) => {
      if (!run.ledger || SAY_NOTHING.includes((thrown as GraphError)?.code)) return fail(thrown);
      // Batched, so that every step has been stopped before anything is undone.
      run.trampoline.batch(() => {
        pass.unsubscribe();
        work.add(undone$(root, thrown).subscribe({ error: fail }));
      });
    };

    /** A run that is stopped must be free to undo its steps. */
    const undo = (error: GraphError) => {
      holding.unsubscribe();
      run.fail(error);
      run.trampoline.hold(false);
    };

    const abort = () => (run.ledger ? undo : fail)(aborted(signal!.reason));

    run.abandon = (error) => {
      // Nobody else would ever hear that a compensation has failed.
      const isUnheard = desertion && !hasEnded && !("onEvent" in run.request.settings);
      if (isUnheard && error.code !== "ABORTED") console.error(error);
      fail(error);
    };

    subscriber.add(() => {
      if (!hasEnded && !run.request.isStored && run.ledger?.bookOf(root)) {
        desertion = aborted(new Error("its subscriber has unsubscribed"));
        return undo(desertion);
      }
      if (!stop()) return;
      run.endLifetime(run.isPausing ? "paused" : "cancelled");
      if (listener) report("cancelled", run.mergedState());
    });
    if (signal?.aborted) return abort();
    if (hasEnded) return;
    holding.add(run.held$?.subscribe((isHeld) => run.trampoline.hold(isHeld)));
    if (signal) work.add(onAbort(signal, abort));
    // Batched, so that nothing runs before there is a subscription by which to stop it.
    run.trampoline.batch(() => {
      const pass$ = pipeline$(root, run.subgraphs, run.request.input);
      pass.add(pass$.subscribe({ next: confirm, error: undoAndFail }));
      if (notices) work.add(receiveNotices(run, notices, run.noticesEnded$!));
    });
  });
