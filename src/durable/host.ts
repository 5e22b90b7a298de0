import { Subject } from "rxjs";
import { v4 as uuid } from "uuid";
import { planOf } from "../api/graph.js";
import { EMPTY_CONTEXT, type Middleware } from "../engine/index.js";
import type { GraphError } from "../shared/graph-error.js";
import { checkOptions, expect } from "../shared/options.js";
import { DEFAULT_MAX_STEP_BYTES } from "./format/encode-checked.js";
import { MemoryLogs } from "./journal/memories.js";
import { RunRepository } from "./journal/run-repository.js";
import type { DurableOptions } from "./option-types.js";
import {
  DEFAULT_LEASE,
  DEFAULT_POLL_INTERVAL,
  anId,
  checkBreakpoints,
  checkStore,
} from "./options.js";
import { olderPlans, versionOf } from "./previous.js";
import type { Host, Site } from "./read/host.js";
import { withoutRepeats } from "./read/without-repeats.js";
import { Patience } from "./store/patience.js";

type SiteOptions = Pick<DurableOptions, "store" | "maxStepBytes" | "pollInterval" | "onError">;

interface HostOptions
  extends
    SiteOptions,
    Pick<DurableOptions, "pauseBefore" | "lease" | "context" | "previous" | "retain"> {
  readonly use?: readonly Middleware<never, never>[] | undefined;
}

const anAge = expect("milliseconds from 0, or Infinity", (ms) => typeof ms === "number" && ms >= 0);
const RETAIN_OPTIONS = { done: anAge, failed: anAge, cancelled: anAge };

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
    versions: [],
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
  const plans = [...olderPlans(plan, options.previous), plan];
  checkBreakpoints(plans, options.pauseBefore);
  const retain = { ...options.retain };
  checkOptions("retain", retain, RETAIN_OPTIONS);
  const site = siteOf(options, queue, lease);
  const memoriesIn = ({ store, feed }: RunRepository) => new MemoryLogs(store, feed, site.report);
  const host: Host = {
    ...site,
    memories: memoriesIn(site.repository),
    patientMemories: memoriesIn(site.patient),
    graph: anId.accepts(name) ? name : undefined,
    versions: plans.flatMap((each) => versionOf(each) ?? []),
    plan,
    version: versionOf(plan),
    byVersion: [],
    lease: { owner: uuid(), length: lease },
    retain,
    pauseBefore: options.pauseBefore === true || [...(options.pauseBefore ?? [])],
    use: [...(options.use ?? [])] as Middleware[],
    contextFor: typeof context === "function" ? (context as Host["contextFor"]) : () => context,
    asyncContext: EMPTY_CONTEXT,
  };
  if (plans.length === 1) return host;
  return { ...host, byVersion: plans.map((plan) => ({ ...host, plan, version: versionOf(plan) })) };
}
