import { setTimeout as sleep } from "node:timers/promises";
import { durable, type DurableRuns, type RunRecord } from "rxfabric/durable";
import { planOf } from "../../api/graph.js";
import { RunRepository } from "../../durable/journal/run-repository.js";
import { PLAN } from "../../plan/plan.js";
import type { Fault } from "../protocol/values.js";
import { loadModule, stampOf, type AnyState, type UserModule } from "./load-module.js";
import type { Source } from "./open-store.js";
import { faultOf } from "./to-json.js";
import { versionOf, type Version } from "./version.js";

const WATCH_INTERVAL = 250;
const LOAD_TIMEOUT = 30_000;
const STILL_LOADING = "The module is still loading. See what its top level waits for.";

/** The user's module as it was once saved, ready to run. */
export interface LoadedModule extends UserModule {
  readonly runs: DurableRuns<AnyState>;
  readonly newest: Version;
  /** Those of `previous`, in its order. */
  readonly older: readonly Version[];
}

/** The store, and the user's module as it was last saved. */
export class Project {
  readonly repository: RunRepository;
  /** The last that loaded. */
  loaded: LoadedModule | undefined;
  fault: Fault | undefined;
  /** Earlier loads may still be at work on the runs that they began. */
  private readonly loads: LoadedModule[] = [];
  /** Of the files that the latest load has read. */
  private stamps = new Map<string, string>();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    readonly source: Source,
    readonly module: string | undefined,
    /** The file of the graph's JSON, if the module has only its registry. */
    readonly json: string | undefined,
  ) {
    this.repository = new RunRepository(source.store);
  }

  /** Loads the module now, and again whenever one of its files changes, even if it is still loading. */
  async watch(): Promise<void> {
    const { module } = this;
    if (!module) return;
    this.timer = setInterval(() => {
      if ([...this.stamps].some(([file, stamp]) => stampOf(file) !== stamp)) void this.load(module);
    }, WATCH_INTERVAL);
    // The page opens in any case, so that it can say what is wrong.
    await Promise.race([this.load(module), sleep(LOAD_TIMEOUT)]);
    if (!this.loaded) this.fault ??= { message: STILL_LOADING };
  }

  /** The module, unless the run is known to be another graph's. */
  graphOf({ graph }: Pick<RunRecord, "graph">): LoadedModule | undefined {
    const isOwn = graph === undefined || graph === this.loaded?.newest.drawing.description.name;
    return isOwn ? this.loaded : undefined;
  }

  async close(): Promise<void> {
    clearInterval(this.timer);
    await Promise.all(this.loads.map(({ runs }) => runs.close()));
  }

  private async load(path: string): Promise<void> {
    const stamps = new Map<string, string>();
    this.stamps = stamps;
    try {
      const module = await loadModule(path, stamps, this.json);
      if (stamps !== this.stamps) return;
      this.use(module);
      this.fault = undefined;
    } catch (error) {
      if (stamps !== this.stamps) return;
      this.fault = faultOf(error);
      console.error(`${this.json ?? path} did not load: ${this.fault.message}`);
    }
  }

  private use(module: UserModule): void {
    const { store, isPrivate } = this.source;
    const { context, previous } = module;
    const graph = isPrivate ? named(module.graph) : module.graph;
    const runs = durable(graph, {
      store,
      context,
      previous: isPrivate && Array.isArray(previous) ? previous.map(named) : previous,
      onError: ({ message }) => console.error(message),
    });
    const newest = versionOf(graph);
    const older = (previous ?? []).map(versionOf);
    // In a store that others use, `work` would wake their timers and take their runs.
    if (isPrivate) {
      // They hand their runs over as the steps in flight end.
      for (const earlier of this.loads.splice(0)) earlier.runs.close().catch(console.error);
      runs.work();
    }
    this.loaded = { ...module, runs, newest, older };
    this.loads.push(this.loaded);
  }
}

/** `work`, which wakes timers, takes only a graph with a name. */
function named(graph: UserModule["graph"]): UserModule["graph"] {
  const plan = planOf(graph);
  if (plan.settings.name) return graph;
  const value = { ...plan, settings: { ...plan.settings, name: "Graph" } };
  return Object.create(graph, { [PLAN]: { value } }) as typeof graph;
}
