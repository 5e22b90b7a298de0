import { Subscriber, Subscription, type TeardownLogic, type Unsubscribable } from "rxjs";

/**
 * A `Subscriber` that keeps a lone teardown in a field. RxJS would make a list for it, which weighs
 * more than the subscriber does, and each step in flight has one.
 */
export class LeanSubscriber<T> extends Subscriber<T> {
  /** Null once RxJS's list has taken over. */
  private lone: Unsubscribable | null | undefined = undefined;

  override add(teardown: TeardownLogic): void {
    if (!teardown || teardown === this) return;
    const { lone } = this;
    // A Subscription must know its parent, to leave it when it ends first.
    const isPlain = typeof teardown === "object" && !(teardown instanceof Subscription);
    if (isPlain && lone === undefined && !this.closed) this.lone = teardown;
    else {
      this.lone = null;
      if (lone) super.add(lone);
      super.add(teardown);
    }
  }

  override unsubscribe(): void {
    const { lone } = this;
    this.lone = null;
    super.unsubscribe();
    lone?.unsubscribe();
  }
}
