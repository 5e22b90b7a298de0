import type { Queue } from "bullmq";
import { v4 as uuid } from "uuid";
import type { RunQueueOptions } from "./options.js";
import { disconnect, loadBullmq, queueFailed, within, type JobData } from "./redis.js";

/**
 * A job only tells a worker to look at a run. A job id could not name the run: it takes no colon,
 * and a resume would be dropped as a duplicate while the job that paused the run is still active.
 */
const jobFor = ({ runId }: JobData) => ({
  name: "run",
  data: { runId },
  opts: {
    jobId: uuid(),
    deduplication: { id: runId, keepLastIfActive: true },
    removeOnComplete: true,
    removeOnFail: true,
  },
});

/** A client's end of the BullMQ queue. It connects when it is first needed. */
export class Jobs {
  private opened: Promise<Queue<JobData>> | undefined;
  /** Why Redis cannot be reached, which says more than that a call took too long. */
  private lastError: Error | undefined;

  constructor(
    private readonly options: RunQueueOptions,
    private readonly patience: number,
  ) {}

  /** Call before storing a run, so that a client that was set up wrongly stores nothing. */
  connect(): Promise<void> {
    const advice = "Nothing was stored. Check connection, and that Redis is up.";
    return this.call((queue) => queue.waitUntilReady(), advice);
  }

  async add(requests: readonly JobData[]): Promise<void> {
    const advice = "The store has kept the run: when Redis is up, repeat the call or requeue().";
    await this.call((queue) => queue.addBulk(requests.map(jobFor)), advice);
  }

  async close(): Promise<void> {
    const queue = await this.opened?.catch(() => undefined);
    const backend = queue?.getBackend();
    if (backend)
      await disconnect(backend, this.options.connection, (force) => backend.close(force));
  }

  private async open(): Promise<Queue<JobData>> {
    const { queue, connection, queueOptions } = this.options;
    const { Queue } = await loadBullmq();
    return new Queue<JobData>(queue, { ...queueOptions, connection }).on("error", (error) => {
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
