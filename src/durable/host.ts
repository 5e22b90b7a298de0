import { Subject } from "rxjs";
import { planOf } from "../api/graph.js";
import type { Middleware } from "../engine/index.js";
import type { GraphError } from "../shared/graph-error.js";
import { DEFAULT_MAX_STEP_BYTES } from "./format/encode-checked.js";
import { RunRepository } from "./journal/run-repository.js";
import { DEFAULT_POLL_INTERVAL, checkBreakpoints, type DurableOptions } from "./options.js";
import type { Host } from "./read/host.js";

interface HostOptions extends Pick<
  DurableOptions,
  "store" | "pauseBefore" | "maxStepBytes" | "pollInterval" | "onError"
> {
  readonly use?: readonly Middleware<never, never>[] | undefined;
}

export function hostOf(
  graph: unknown,
  options: HostOptions,
  own: Pick<Host, "queue" | "contextFor">,
): Host {
  const plan = planOf(graph);
  checkBreakpoints(plan, options.pauseBefore);
  // As with `onEvent`, RxJS reports what the callback throws, and the work goes on.
  const errors$ = new Subject<GraphError>();
  errors$.subscribe(options.onError ?? ((error) => console.error(error)));
  return {
    ...own,
    plan,
    repository: new RunRepository(options.store),
    pauseBefore: [...(options.pauseBefore ?? [])],
    maxStepBytes: options.maxStepBytes ?? DEFAULT_MAX_STEP_BYTES,
    pollInterval: options.pollInterval ?? DEFAULT_POLL_INTERVAL,
    use: [...(options.use ?? [])] as Middleware[],
    report: (error) => errors$.next(error),
  };
}
