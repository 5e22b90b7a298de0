// When a process has been idle for a minute or so, V8 collects everything: also the hidden classes
// that no object has any more, and all code that it has optimised for them. The next run would be
// about ten times slower. One small run that never ends keeps the engine's hidden classes alive. It
// has no timer, no promise and nothing of any caller's.
import { noop, type Observable } from "rxjs";
import { compile } from "../../plan/compile.js";
import { START } from "../../plan/names.js";
import type { Plan, UserFunction } from "../../plan/plan.js";
import { Shape } from "../../state/define-state.js";
import { EMPTY_CONTEXT } from "../rx/async-context.js";
import type { RunRequest } from "./request.js";

/** Each `ctx` leads to its call, its step and the whole run. */
const contexts: unknown[] = [];
let hasStarted = false;

/** User code that gives `result`, and whose `ctx` is kept. */
const giving =
  (result: unknown): UserFunction =>
  (_state, ctx) => {
    contexts.push(ctx);
    return result;
  };

/** A router and a fork. One branch waits at a join for the other, whose node never answers. */
function idlePlan(): Plan {
  const possibleTargets = ["ends", "waits"];
  return compile({
    shape: new Shape([]),
    nodes: [
      { name: "ends", body: noop, settings: {} },
      { name: "waits", body: giving({ then: noop }), settings: {} },
      { name: "join", body: noop, settings: { actionMode: "all" } },
    ],
    links: [
      { source: START, router: giving(possibleTargets), settings: { possibleTargets } },
      { source: "ends", target: "join", settings: {} },
      { source: "waits", target: "join", settings: {} },
    ],
    settings: {},
  });
}

/** Starts the idle run by `run$`, unless that has been done. */
export function startIdleRun(run$: (request: RunRequest) => Observable<unknown>): void {
  if (hasStarted) return;
  hasStarted = true;
  const request = { plan: idlePlan(), input: undefined, settings: {} };
  EMPTY_CONTEXT.runInAsyncScope(() => run$(request).subscribe());
}
