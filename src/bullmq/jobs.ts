import type { Queue, RedisQueueBackend } from "bullmq";
import type { Dispatcher } from "../durable/workers.js";
import { openBackend, withoutUndefined, type OpenBackend } from "./backend.js";
import { tryToAdd, type JobRequest } from "./deduplication.js";
import type { RunQueueOptions } from "./options.js";
import { disconnect, loadBullmq, queueFailed, within, type JobData } from "./redis.js";

export type { JobRequest };

const KEPT = "The store has kept the run: when Redis is up, repeat the call or requeue().";

/** The end of the BullMQ queue at which jobs go in. It connects when it is first needed. */
export class Jobs {
  private opened: Promise<Queue<JobData>> | undefined;
  /** Why Redis cannot be reached, which says more than that a call took too long. */
  private lastError: Error | undefined;

  /** `shared` gives a worker's connection, to use in place of a new one. The worker closes it. */
  constructor(
    private readonly options: Pick<RunQueueOptions, "queue" | "connection" | "queueOptions">,
    private readonly patience: number,
    private readonly shared?: OpenBackend,
  ) {}

  /** Call before storing a run, so that a client that was set up wrongly stores nothing. */
  connect(): Promise<void> {
    const advice = "Nothing was stored. Check connection, and that Redis is up.";
    return this.call((queue) => queue.waitUntilReady(), advice);
  }

  /** What the queue speaks to Redis through. It may not be connected yet. */
  async backend(): Promise<RedisQueueBackend> {
    return (await (this.opened ??= this.open())).getBackend();
  }

  get dispatcher(): Dispatcher {
    const { queue } = this.options;
    return {
      queue,
      serves: (record) => record.queue === queue,
      connect: () => this.connect(),
      dispatch: (runId, at) => this.add([at === undefined ? { runId } : { runId, at }]),
    };
  }

  /** Safe to repeat. */
  async add(requests: readonly JobRequest[]): Promise<void> {
    await this.tryToAdd(await this.tryToAdd(requests));
  }

  /** Gives the requests to repeat. With `waiting()`, Redis need not search its line for each. */
  async tryToAdd(
    requests: readonly JobRequest[],
    waiting?: ReadonlySet<string>,
  ): Promise<JobRequest[]> {
    return requests.length > 0
      ? this.call((queue) => tryToAdd(queue, requests, waiting), KEPT)
      : [];
  }

  /** The ids of the jobs in line. */
  async waiting(): Promise<ReadonlySet<string>> {
    return new Set(await this.call((queue) => queue.getRanges(["waiting"], 0, -1), KEPT));
  }

  /** The id of the one job that may take the run up. */
  holderOf(runId: string): Promise<string | null> {
    return this.call((queue) => queue.getDeduplicationJobId(runId), KEPT);
  }

  async close(): Promise<void> {
    const queue = await this.opened?.catch(() => undefined);
    if (queue) await this.disconnect(queue);
  }

  private async disconnect(queue: Queue<JobData>): Promise<void> {
    if (this.shared) return;
    const backend = queue.getBackend();
    await disconnect(backend, this.options.connection, (force) => backend.close(force));
  }

  private async open(): Promise<Queue<JobData>> {
    const { queue: name, connection, queueOptions } = this.options;
    const bullmq = await loadBullmq();
    const settings = { ...withoutUndefined(queueOptions), connection };
    const queue = new bullmq.Queue<JobData>(name, settings, this.shared ?? openBackend(bullmq));
    // BullMQ keeps a failed first connect for good, so the next call begins afresh.
    queue.waitUntilReady().catch(() => {
      this.opened = undefined;
      return this.disconnect(queue);
    });
    return queue.on("error", (error) => {
      this.lastError = error;
    });
  }

  private async call<T>(use: (queue: Queue<JobData>) => Promise<T>, advice: string): Promise<T> {
    try {
      const queue = await (this.opened ??= this.open());
      const result = await within(this.patience, use(queue));
      this.lastError = undefined;
      return result;
    } catch (error) {
      const isSilent = (error as Error).name === "TimeoutError";
      const silence = this.lastError ?? new Error(`no answer in ${this.patience} ms`);
      throw queueFailed(this.options.queue, isSilent ? silence : error, advice);
    }
  }
}
