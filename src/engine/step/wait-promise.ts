type Callback<In, Out> = ((value: In) => Out | PromiseLike<Out>) | null | undefined;

/** The promises that a combinator gave one callback: all of a race, or one member of an `all`. */
interface Race {
  isOver: boolean;
  /** The first member's callback for a rejection. `any` gives each its own, and goes on after one. */
  readonly onError: object;
  endsInRejection: boolean;
  /** The number of our promises in the whole combinator. Its members share one of their callbacks. */
  readonly members: { count: number };
}

/** What the promises of one call's waits share. */
export interface Audience {
  /** By the callback for a value, and by that for a rejection. */
  readonly races: WeakMap<object, Race>;
  /** Somebody has begun to wait for a promise. */
  onInterest(): void;
}

/**
 * The promise of a wait, which knows whether the node still waits for it.
 *
 * After `Promise.race([a, b])` is won by `a`, the node works on while `b` is open. After `a` alone of
 * `Promise.all([a, b])`, it is blocked. Only the promises can tell the two apart, by two things that
 * the language fixes: `await`, `race` and `all` each read a promise's `constructor` first, and
 * `race` and `any` then give all their members one and the same callback.
 */
export class WaitPromise<T> extends Promise<T> {
  readonly #audience: Audience;
  /** The `await`s and combinators that have asked for it, less those that went on to call `then`. */
  #awaits = 0;
  #wasJustAsked = false;
  readonly #followers: { promise: WaitPromise<unknown>; race?: Race }[] = [];

  static {
    void Object.defineProperty(this.prototype, "constructor", {
      get(this: object) {
        if (#awaits in this) {
          this.#awaits++;
          this.#wasJustAsked = true;
          this.#audience.onInterest();
        }
        // So that `await` and the combinators use this very promise, and wrap it in no other.
        return Promise;
      },
    });
  }

  constructor(audience: Audience, source: Promise<T>) {
    super((resolve, reject) => void source.then(resolve, reject));
    this.#audience = audience;
  }

  /** False once it has lost every race that it was in, and nothing else waits for it. */
  static isAwaited(promise: WaitPromise<unknown>): boolean {
    const followers = promise.#followers;
    if (promise.#awaits > 0 || followers.length === 0) return true;
    return followers.some(({ promise, race }) => !race?.isOver && WaitPromise.isAwaited(promise));
  }

  /** Whether it is itself a member of a combinator, whose end can be seen. */
  static isCombined(promise: WaitPromise<unknown>): boolean {
    return promise.#followers.some(({ promise, race }) => race ?? WaitPromise.isCombined(promise));
  }

  /** Whether it is awaited only in combinators whose other members are not ours. */
  static isBesideWork(promise: WaitPromise<unknown>): boolean {
    const followers = promise.#followers.filter(({ race }) => !race?.isOver);
    if (promise.#awaits > 0 || followers.length === 0) return false;
    return followers.every(({ promise, race }) =>
      race ? race.members.count === 1 : WaitPromise.isBesideWork(promise),
    );
  }

  /** Whether the node has so far only made it, to await it later or never. */
  static isUntouched(promise: WaitPromise<unknown>): boolean {
    return promise.#awaits === 0 && promise.#followers.length === 0;
  }

  /** Keeps a rejection that comes before the node awaits it from ending the process. */
  static markHandled(promise: WaitPromise<unknown>): void {
    const [awaits, wasJustAsked] = [promise.#awaits, promise.#wasJustAsked];
    void Promise.prototype.then.call(promise, undefined, () => {});
    [promise.#awaits, promise.#wasJustAsked] = [awaits, wasJustAsked];
  }

  override then<Value = T, Fallback = never>(
    onValue?: Callback<T, Value>,
    onError?: Callback<unknown, Fallback>,
  ): Promise<Value | Fallback> {
    const isCombined = this.#wasJustAsked && onValue?.name === "" && onError?.name === "";
    const awaits = this.#awaits - (isCombined ? 1 : 0);
    const promise = new WaitPromise(this.#audience, super.then(onValue, onError));
    const race = isCombined ? this.#join(onValue, onError) : undefined;
    this.#followers.push({ promise, race });
    this.#awaits = awaits;
    this.#wasJustAsked = false;
    return promise;
  }

  #join(onValue: object, onError: object): Race {
    const { races } = this.#audience;
    const known = races.get(onValue);
    const members = (known ?? races.get(onError))?.members ?? { count: 0 };
    const race = known ?? { isOver: false, onError, endsInRejection: false, members };
    members.count++;
    races.set(onError, race);
    race.endsInRejection = known?.onError === onError;
    races.set(onValue, race);
    void super.then(
      () => (race.isOver = true),
      () => (race.isOver ||= race.endsInRejection),
    );
    return race;
  }
}
