import type { ConnectionOptions, RedisQueueBackend } from "bullmq";
import { firstValueFrom, from, timeout } from "rxjs";
import { importPeer, reasonOf } from "../durable/workers.js";
import { GraphError } from "../shared/graph-error.js";
import { quote } from "../shared/wording.js";

/** All that Redis knows of a run. The rest is in the store. */
export interface JobData {
  /** Absent if Redis has lost the job's data, but not its place in line. */
  readonly runId?: string;
  /** Of a timer: its time, in epoch milliseconds. */
  readonly at?: number;
}

const CLOSE_TIMEOUT = 5000;

const CLUSTER_HINT =
  "This Redis is a cluster: connect with ioredis's Cluster, or give clients and workers a prefix " +
  'in braces, such as "{bull}". ';

export const loadBullmq = (): Promise<typeof import("bullmq")> =>
  importPeer("bullmq", () => import("bullmq"));

/** BullMQ waits for an absent Redis without end. */
export const within = <T>(ms: number, promise: Promise<T>): Promise<T> =>
  firstValueFrom(from(promise).pipe(timeout(ms)));

export function queueFailed(queue: string, cause: unknown, advice: string): GraphError {
  if (cause instanceof GraphError) return cause;
  const reason = reasonOf(cause);
  if (reason.includes("optional 'ioredis' package")) {
    const message = "BullMQ needs the package ioredis. Install it with: npm install ioredis";
    return new GraphError("MISSING_PACKAGE", message, { cause });
  }
  const hint = reason.includes("CROSSSLOT") ? CLUSTER_HINT : "";
  const message = `Queue ${quote(queue)} failed (${reason}). ${hint}${advice}`;
  return new GraphError("QUEUE_FAILED", message, { cause });
}

/** Closes gracefully if Redis is there to hear it. Else BullMQ would wait for it to come back. */
export async function disconnect(
  { client, blockingClient }: RedisQueueBackend,
  connection: ConnectionOptions,
  close: (force: boolean) => Promise<void>,
): Promise<void> {
  const clients = await within(0, Promise.all([client, blockingClient])).catch(() => undefined);
  const [main, blocking] = clients ?? [];
  // While Redis is down, BullMQ's watchdog would connect it again, and the process could never end.
  blocking?.on("connecting", () => blocking.disconnect());
  const isConnected = clients?.every((each) => !each || each.status === "ready");
  await within(CLOSE_TIMEOUT, close(!isConnected)).catch(async () => {
    // A server that is connected but silent would keep the sockets, and so the process, alive.
    const { isRedisInstance } = await loadBullmq();
    blocking?.disconnect();
    if (!isRedisInstance(connection)) main?.disconnect();
  });
}
