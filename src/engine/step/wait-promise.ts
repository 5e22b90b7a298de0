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

/** The races of one call of a node, by their callback for a value and by that for a rejection. */
export type Races = WeakMap<object, Race>;

export interface Watcher {
  readonly races: Races;
  /** Somebody has begun to wait for the promise. */
  onAwait(): void;
}

/**
 * The promise of a wait, which knows whether the node still waits for it.
 *
 * When `a` wins `Promise.race([a, b])`, the node works on, and `b` must take no notice and must not
 * suspend it. When `a` ends in `Promise.all([a, b])`, the node is blocked on `b`. JavaScript offers no
 * way to ask which it is. An ordinary thenable cannot tell either: `await`, `race` and `all` each
 * wrap it in a new promise, and call its `then` in the same way.
 *
 * So this class, and no other code, relies on three things that the ECMAScript standard fixes:
 *
 * - `await` and the combinators read a promise's `constructor`, and do not wrap it if that is `Promise`.
 * - `await` then calls no `then`. A combinator does, at once, with two functions that have no name.
 * - `race` and `any` give all their members the same callback for a value, and `all` gives each its own.
 */
export class WaitPromise<T> extends Promise<T> {
  readonly #watcher: Watcher;
  /** The `await`s and combinators that have asked for it, less those that went on to call `then`. */
  #awaits = 0;
  /** Whether its `constructor` has been read since the last `then`. */
  #wasJustAsked = false;
  /** The promises that its `then` has made, each with its race if a combinator called that. */
  readonly #followers: { promise: WaitPromise<unknown>; race?: Race }[] = [];

  static {
    Reflect.defineProperty(this.prototype, "constructor", {
      get(this: object) {
        if (#awaits in this) {
          this.#awaits++;
          this.#wasJustAsked = true;
          this.#watcher.onAwait();
        }
        return Promise;
      },
    });
  }

  constructor(watcher: Watcher, source: Promise<T>) {
    super((resolve, reject) => {
      source.then(resolve, reject);
    });
    this.#watcher = watcher;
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
    // `then` reads the constructor, which must not count as an `await`.
    const awaits = promise.#awaits;
    const wasJustAsked = promise.#wasJustAsked;
    void Promise.prototype.then.call(promise, undefined, () => {});
    promise.#awaits = awaits;
    promise.#wasJustAsked = wasJustAsked;
  }

  override then<Value = T, Fallback = never>(
    onValue?: Callback<T, Value>,
    onError?: Callback<unknown, Fallback>,
  ): Promise<Value | Fallback> {
    const isCombined = this.#wasJustAsked && onValue?.name === "" && onError?.name === "";
    const awaits = this.#awaits - (isCombined ? 1 : 0);
    // This reads the constructor too, so both fields are set afterwards.
    const promise = new WaitPromise(this.#watcher, super.then(onValue, onError));
    const race = isCombined ? this.#join(onValue, onError) : undefined;
    this.#followers.push({ promise, race });
    this.#awaits = awaits;
    this.#wasJustAsked = false;
    return promise;
  }

  #join(onValue: object, onError: object): Race {
    const { races } = this.#watcher;
    const known = races.get(onValue);
    const members = (known ?? races.get(onError))?.members ?? { count: 0 };
    const race = known ?? { isOver: false, onError, endsInRejection: false, members };
    members.count++;
    races.set(onError, race);
    race.endsInRejection = known?.onError === onError;
    races.set(onValue, race);
    void super.then(
      () => {
        race.isOver = true;
      },
      () => {
        if (race.endsInRejection) race.isOver = true;
      },
    );
    return race;
  }
}
