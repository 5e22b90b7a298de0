/** Node's names for the jobs of `node:crypto`. */
const CRYPTO = /^(?!HTTP)[A-Z0-9]+REQUEST$/;

/**
 * Hashing and signing, which Node does on other threads. They are computation and no I/O, so like
 * any other they take no virtual time: the clock must wait for them.
 */
export class ThreadPool {
  private readonly jobs = new Map<number, object>();

  noteStart(id: number, type: string, job: object): void {
    if (CRYPTO.test(type)) this.jobs.set(id, job);
  }

  noteEnd(id: number): void {
    this.jobs.delete(id);
  }

  get isBusy(): boolean {
    // A synchronous job has no callback, so nothing tells of its end.
    for (const [id, job] of this.jobs) if (!("ondone" in job)) this.jobs.delete(id);
    return this.jobs.size > 0;
  }
}
