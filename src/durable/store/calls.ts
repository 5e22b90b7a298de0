/** Tracks the calls in flight on something that can be closed. `close` waits for them, and later ones are refused. */
export class Calls {
  private readonly underWay = new Set<Promise<unknown>>();
  private closing: Promise<void> | undefined;

  constructor(private readonly refusal: () => Error) {}

  async admit<T>(begin: () => Promise<T>): Promise<T> {
    if (this.closing) throw this.refusal();
    const call = begin();
    this.underWay.add(call);
    return call.finally(() => this.underWay.delete(call));
  }

  close(finish: () => Promise<void>): Promise<void> {
    this.closing ??= Promise.allSettled(this.underWay).then(finish);
    return this.closing;
  }
}
