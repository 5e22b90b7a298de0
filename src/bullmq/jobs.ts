import { setImmediate } from "node:timers/promises";
import type { Queue, RedisQueueBackend } from "bullmq";
import type { RunRecord, Scheduler } from "../durable/workers.js";
import { openBackend, withoutUndefined, type OpenBackend } from "./backend.js";
import { hintsFor, jobFor, type Hint } from "./hints.js";
import type { RunQueueOptions } from "./options.js";
import { disconnect, loadBullmq, queueFailed, within, type JobData } from "./redis.js";

const KEPT = "The store has kept the run, and the workers will find it when Redis is up.";

/** The producer's side of a BullMQ queue. It connects when it is first needed. */
export class Jobs {
  private opened: Promise<Queue<JobData>> | undefined;
  /** Why Redis cannot be reached, which says more than that a call took too long. */
  private lastError: Error | undefined;
  private gathering: { readonly hints: Hint[]; readonly added: Promise<void> } | undefined;

  /** For the runs of other queues: a child, a parent, or the next in a line. */
  private readonly others = new Map<string, Jobs>();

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
    return (await this.queue()).getBackend();
  }

  get scheduler(): Scheduler {
    return {
      prepare: () => this.connect(),
      wake: async (record) => {
        await this.of(record).gather({ record });
        return true;
      },
      setTimer: (record) => this.of(record).gather({ record, at: record.wakeAt }),
    };
  }

  /** Adds the jobs that these runs need, unless Redis has them. */
  add(records: readonly RunRecord[]): Promise<void> {
    return this.addHints(records.flatMap(hintsFor));
  }

  /**
   * As `add`. BullMQ drops an add even for the remains of a job that Redis has partly lost, so those
   * are cleared away. With `waiting()`, Redis need not search its line for each job.
   */
  async restore(records: readonly RunRecord[], waiting?: ReadonlySet<string>): Promise<void> {
    const jobs = records.flatMap(hintsFor).map(jobFor);
    if (jobs.length === 0) return;
    await this.call(async (queue) => {
      const clearRemains = async (jobId: string) => {
        const job = await queue.getJob(jobId);
        if (!job && !waiting?.has(jobId)) return;
        const hasPlace = async () => waiting?.has(jobId) || (await job!.getState()) !== "unknown";
        if (job?.data.runId === undefined || !(await hasPlace())) await queue.remove(jobId);
      };
      await Promise.all(jobs.map(({ opts }) => clearRemains(opts.jobId)));
      await queue.addBulk(jobs);
    }, KEPT);
  }

  /** BullMQ's word for where each job is. One that it does not have is `"unknown"`. */
  statesOf(jobIds: readonly string[]): Promise<string[]> {
    return this.call((queue) => Promise.all(jobIds.map((id) => queue.getJobState(id))), KEPT);
  }

  /** The ids of the jobs in line. */
  async waiting(): Promise<ReadonlySet<string>> {
    return new Set(await this.call((queue) => queue.getRanges(["waiting"], 0, -1), KEPT));
  }

  async close(): Promise<void> {
    await Promise.all([...this.others.values()].map((jobs) => jobs.close()));
    const queue = await this.opened?.catch(() => undefined);
    if (queue) await this.disconnect(queue);
  }

  private of({ queue }: RunRecord): Jobs {
    const { others, options, patience } = this;
    if (queue === null || queue === options.queue) return this;
    if (!others.has(queue)) {
      // A queue's settings in Redis are its own clients' to write.
      const queueOptions = { ...options.queueOptions, skipMetasUpdate: true };
      others.set(queue, new Jobs({ ...options, queue, queueOptions }, patience));
    }
    return others.get(queue)!;
  }

  /** The jobs of one turn of the event loop share a round trip. */
  private gather(hint: Hint): Promise<void> {
    if (!this.gathering) {
      const hints: Hint[] = [];
      const added = setImmediate().then(() => {
        this.gathering = undefined;
        return this.addHints(hints);
      });
      this.gathering = { hints, added };
    }
    this.gathering.hints.push(hint);
    return this.gathering.added;
  }

  private async addHints(hints: readonly Hint[]): Promise<void> {
    if (hints.length > 0) await this.call((queue) => queue.addBulk(hints.map(jobFor)), KEPT);
  }

  private async disconnect(queue: Queue<JobData>): Promise<void> {
    if (this.shared) return;
    const backend = queue.getBackend();
    await disconnect(backend, this.options.connection, (force) => backend.close(force));
  }

  private queue(): Promise<Queue<JobData>> {
    this.opened ??= this.open();
    return this.opened;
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
      const queue = await this.queue();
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
