import { Subject } from "rxjs";

/**
 * A `Subject` for one subscriber. RxJS's own `next` makes a closure and an iterator for each value.
 * `observers` is public throughout RxJS 7, and is to become private in 8.
 */
export class RoutingSubject<T> extends Subject<T> {
  override next(value: T): void {
    this.observers[0]?.next(value);
  }
}
