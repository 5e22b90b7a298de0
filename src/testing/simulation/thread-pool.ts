/** Node's names for the jobs of `node:crypto`. */
const CRYPTO = /^(?!HTTP)[A-Z0-9]+REQUEST$/;

interface ZlibHandle {
  write?: (...args: unknown[]) => void;
}

/**
 * Hashing, signing and compressing, which Node does on other threads. They are computation and no I/O, so like
 * any other they take no virtual time: the clock must wait for them.
 */
export class ThreadPool {
  private readonly jobs = new Map<number, object>();
  /** The zlib streams that are at work on a chunk. */
  private readonly chunks = new Set<number>();

  noteStart(id: number, type: string, job: object): void {
    if (CRYPTO.test(type)) this.jobs.set(id, job);
    if (type === "ZLIB") this.watchChunks(id, job as ZlibHandle);
  }

  /** The callback of a chunk may hand over the next one, so a chunk is over when its callback begins. */
  noteCallback(id: number): void {
    this.chunks.delete(id);
  }

  noteEnd(id: number): void {
    this.jobs.delete(id);
  }

  get isBusy(): boolean {
    // A synchronous job has no callback, so nothing tells of its end.
    for (const [id, job] of this.jobs) if (!("ondone" in job)) this.jobs.delete(id);
    return this.jobs.size > 0 || this.chunks.size > 0;
  }

  /** A zlib stream is one job for its whole life, in which it may also wait for input. */
  private watchChunks(id: number, handle: ZlibHandle): void {
    const { write } = handle;
    if (!write) return;
    handle.write = (...args) => {
      write.apply(handle, args);
      this.chunks.add(id);
    };
  }
}
