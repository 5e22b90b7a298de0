import { Subscription, type Subscriber } from "rxjs";
import { deepCopy } from "../../shared/content.js";
import { isPlainObject } from "../../shared/plain.js";

/** The stream of deltas that a node has returned. It outlasts the parking of its call. */
export class Feed {
  /** The subscription to the node's own stream. */
  readonly source = new Subscription();
  /** Where the deltas go, until the call is parked. */
  outlet!: Subscriber<unknown>;
  isEmpty = true;
  /** Parking takes a step's deltas back, so they are given again if its call goes on. */
  private readonly given: unknown[] | undefined;

  constructor(mayBeTakenBack: boolean) {
    this.given = mayBeTakenBack ? [] : undefined;
  }

  give(delta: unknown): void {
    this.isEmpty = false;
    this.outlet.next(delta);
    if (!this.outlet.closed) this.given?.push(copyOf(delta));
  }

  giveAgain(): void {
    for (const delta of this.given ?? []) this.outlet.next(delta);
  }
}

/** A node may fill one list or object anew for each delta. */
function copyOf(delta: unknown): unknown {
  if (!isPlainObject(delta)) return delta;
  const copy = { ...delta };
  for (const name in copy) if (!Object.isFrozen(copy[name])) copy[name] = deepCopy(copy[name]);
  return copy;
}
