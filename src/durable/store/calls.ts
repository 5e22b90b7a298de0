/** The calls under way on something that closes once: after them, and before any other. */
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
    return (this.closing ??= Promise.allSettled(this.underWay).then(finish));
  }
}
