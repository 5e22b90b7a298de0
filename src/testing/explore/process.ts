import { NEVER } from "rxjs";
import { Graph } from "../../api/graph.js";
import { methodsOf, type DurableRuns } from "../../durable/durable.js";
import { hostOf } from "../../durable/host.js";
import type { Host } from "../../durable/read/host.js";
import { Runs } from "../../durable/runs.js";
import type { Commit, NewRun, Store } from "../../durable/store/store.js";
import { captureContext, type Middleware } from "../../engine/index.js";
import type { Plan } from "../../plan/plan.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import type { StateDefinition } from "../../state/define-state.js";
import type { TimerGroup } from "../simulation/timer-group.js";

export type AnyRuns = DurableRuns<StateDefinition<Values>>;

/** Only a graph with a name can be worked. */
const nameOf = ({ settings }: Plan): string => settings.name ?? "unnamed";

/** A commit on its way to the store. */
export interface Write extends Pick<Commit, "entries" | "status" | "wakeAt"> {
  readonly runId: string;
  /** Whether it is a command's, which has no lease. */
  readonly isCommand: boolean;
}

export interface ProcessParts extends Pick<Host, "use" | "probe"> {
  readonly store: Store;
  readonly timerGroup: TimerGroup;
  readonly context: unknown;
  /** Stands around each commit. */
  readonly commit: <T>(write: Write, store: () => Promise<T>) => Promise<T>;
  readonly onError: (error: GraphError) => void;
}

export const forever = (): Promise<never> => new Promise(() => {});

/** A poll is made when something is due, and a lease is ended by a death, so neither needs a timer. */
const hostFor = (plan: Plan, store: Store, onError: ProcessParts["onError"]): Host => ({
  ...hostOf(new Graph(plan), { store, onError, lease: Infinity, pollInterval: Infinity }, null),
  graph: nameOf(plan),
});

/** A graph's runs, for looking at them. */
export function readerOf(plan: Plan, store: Store): AnyRuns {
  const ignore = () => {};
  const options = { queue: undefined, hasBackground: false, onFailure: ignore };
  return methodsOf(new Runs(hostFor(plan, store, ignore), options)) as AnyRuns;
}

/**
 * A process that works a graph and those that it spawns. When it dies, it just stands still: the
 * store answers no call, no timer fires, and no signal is aborted.
 */
export class Process {
  readonly runs: AnyRuns;
  private readonly store: Store;
  private readonly workers = new Map<string, Runs>();

  constructor(
    plan: Plan,
    private readonly parts: ProcessParts,
  ) {
    this.store = this.connect();
    this.runs = methodsOf(this.work(plan)) as AnyRuns;
  }

  get isDead(): boolean {
    return this.parts.timerGroup.isOver;
  }

  get hasTimers(): boolean {
    return this.parts.timerGroup.timers.size > 0;
  }

  /** Calls code of the engine's, whose timers are this process's. */
  run<T>(work: () => T): T {
    return this.parts.timerGroup.run(work);
  }

  die(): void {
    this.parts.timerGroup.end();
  }

  /** Ends the leases of a process that has died. */
  async expireLeases(): Promise<void> {
    const { store } = this.parts;
    for (const { host } of this.workers.values()) {
      const runIds = (await store.leased(host.lease.owner)).map(({ runId }) => runId);
      await store.renew(runIds, { ...host.lease, length: 0 });
    }
  }

  /** From now on, it works this graph too. */
  work(plan: Plan): Runs {
    const { context, use, probe, onError } = this.parts;
    const known = this.workers.get(nameOf(plan));
    if (known) return known;
    const whileAlive: Middleware = (_attempt, next) => (this.isDead ? NEVER : next());
    const host: Host = {
      ...hostFor(plan, this.store, onError),
      use: [whileAlive, ...use],
      probe,
      contextFor: () => context,
      asyncContext: this.run(captureContext),
    };
    const runs = new Runs(host, { queue: undefined, hasBackground: true, onFailure: () => {} });
    this.workers.set(nameOf(plan), runs);
    this.poll(runs);
    return runs;
  }

  /** False if the store has nothing due. */
  async takeWhatIsDue(): Promise<boolean> {
    let isAny = false;
    for (const [graph, runs] of this.workers) {
      const query = { graph, recover: true, now: Date.now(), limit: Infinity };
      const due = await this.parts.store.due(query);
      if (due.length === 0) continue;
      isAny = true;
      this.poll(runs);
      // All at once, as a fleet would. One process alone tries such runs one by one.
      for (const { runId, status } of due)
        if (status === "running") this.run(() => runs.background.wake(runId, true));
    }
    return isAny;
  }

  private poll({ background, host }: Runs): void {
    const work = { recover: true, concurrency: Infinity, pollInterval: Infinity };
    this.run(() => background.start({ ...work, scope: { graph: host.graph! } }));
  }

  private connect(): Store {
    const { store, commit } = this.parts;
    const methods = {
      ...store,
      create: (run: NewRun, entries: readonly string[]) =>
        commit({ runId: run.runId, status: run.status, entries, isCommand: false }, () =>
          store.create(offQueues(run), entries),
        ),
      append: (runId: string, write: Commit) =>
        commit({ ...write, runId, isCommand: typeof write.expect !== "number" }, () =>
          store.append(runId, offQueues(write)),
        ),
    };
    const cutOff = Object.entries(methods).map(([name, method]) => [
      name,
      (...args: unknown[]) =>
        this.isDead ? forever() : (method as (...args: unknown[]) => unknown)(...args),
    ]);
    return { ...(Object.fromEntries(cutOff) as Store), listen: store.listen };
  }
}

/** This process stands for the workers of every queue. */
const offQueues = <T extends NewRun | Commit>(write: T): T =>
  write.children?.length
    ? { ...write, children: write.children.map((child) => ({ ...child, queue: null })) }
    : write;
