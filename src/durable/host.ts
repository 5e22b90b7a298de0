import { Subject } from "rxjs";
import { v4 as uuid } from "uuid";
import { planOf } from "../api/graph.js";
import type { Middleware } from "../engine/index.js";
import type { GraphError } from "../shared/graph-error.js";
import { DEFAULT_MAX_STEP_BYTES } from "./format/encode-checked.js";
import { RunRepository } from "./journal/run-repository.js";
import {
  DEFAULT_LEASE,
  DEFAULT_POLL_INTERVAL,
  anId,
  checkBreakpoints,
  checkStore,
  type DurableOptions,
} from "./options.js";
import type { Host, Site } from "./read/host.js";
import { withoutRepeats } from "./read/without-repeats.js";
import { Patience } from "./store/patience.js";

type SiteOptions = Pick<DurableOptions, "store" | "maxStepBytes" | "pollInterval" | "onError">;

interface HostOptions
  extends SiteOptions, Pick<DurableOptions, "pauseBefore" | "lease" | "context"> {
  readonly use?: readonly Middleware<never, never>[] | undefined;
}

/** `wait` is how many milliseconds a call waits for a store that is down. */
export function siteOf(options: SiteOptions, queue: string | null, wait: number): Site {
  const { store } = options;
  checkStore(store);
  // As with `onEvent`, RxJS reports what the callback throws, and the work goes on.
  const errors$ = new Subject<GraphError>();
  errors$.subscribe(options.onError ?? ((error) => console.error(error)));
  const report = (error: GraphError) => errors$.next(error);
  const repository = new RunRepository(store);
  const patience = new Patience(wait);
  return {
    repository,
    patience,
    patient: repository.through((call) => patience.call(call)),
    graph: undefined,
    queue,
    maxStepBytes: options.maxStepBytes ?? DEFAULT_MAX_STEP_BYTES,
    pollInterval: options.pollInterval ?? DEFAULT_POLL_INTERVAL,
    report,
    reportOutage: withoutRepeats(report),
  };
}

export function hostOf(graph: unknown, options: HostOptions, queue: string | null): Host {
  const plan = planOf(graph);
  const { name } = plan.settings;
  const { context, lease = DEFAULT_LEASE } = options;
  checkBreakpoints(plan, options.pauseBefore);
  return {
    ...siteOf(options, queue, lease),
    graph: anId.accepts(name) ? name : undefined,
    plan,
    lease: { owner: uuid(), length: lease },
    pauseBefore: [...(options.pauseBefore ?? [])],
    use: [...(options.use ?? [])] as Middleware[],
    contextFor: typeof context === "function" ? (context as Host["contextFor"]) : () => context,
  };
}
