import { asyncScheduler } from "rxjs";
import { setAlarm } from "../rx/alarm.js";
import type { Notice, Wait } from "./wait.js";

export const MAX_UNREAD_NOTICES = 10_000;

/** An answer or a notice that no step has used yet. */
interface Arrival {
  readonly value: unknown;
  readonly notice?: Notice;
  readonly at: number;
  /** Orders those of one millisecond. */
  readonly serial: number;
  /** The step that was woken for a notice. No other is, so one notice does not wake a whole fan-out. */
  reservedFor?: object | undefined;
}

/** A way in which a wait can end now: by an arrival, or without one by its time. */
export interface Offer {
  readonly wait: Wait;
  readonly arrival: Arrival | undefined;
}

/** Where a wait looks for arrivals: `!` and a notice's name, or `?` and the id of a question or child. */
const topicOf = ({ kind, name, id, child }: Wait): string =>
  kind === "notice" ? `!${name}` : `?${child ?? id}`;

export const timeOf = ({ wait, arrival }: Offer): number => arrival?.at ?? wait.until!;

/** Within one millisecond, an arrival beats a timeout. */
function comesBefore(a: Offer, b: Offer): boolean {
  if (timeOf(a) !== timeOf(b)) return timeOf(a) < timeOf(b);
  return (a.arrival?.serial ?? Infinity) < (b.arrival?.serial ?? Infinity);
}

/**
 * The answers and notices of a run. A step takes one only at the moment when its node can use it, so
 * a wait that has lost a race takes nothing.
 */
export class Inbox {
  /** The number of notices that no step has taken. */
  unread = 0;
  private readonly arrivals = new Map<string, Set<Arrival>>();
  private readonly watchers = new Map<string, Set<() => void>>();
  /** By the step that was woken. */
  private reservations: Map<object, Offer> | undefined;
  private serial = 0;

  answer(id: string, value: unknown, at = asyncScheduler.now()): void {
    this.add(`?${id}`, { value, at, serial: this.serial++ });
  }

  notify(notice: Notice, at = asyncScheduler.now()): void {
    this.unread++;
    this.add(`!${notice.name}`, { value: notice.value, notice, at, serial: this.serial++ });
  }

  /** The name of the notice is the child's id. */
  endChild(notice: Notice, at: number): void {
    this.add(`?${notice.name}`, { value: notice.value, notice, at, serial: this.serial++ });
  }

  /** Of all that could end one of a step's waits, what happened first. */
  earliest(step: object, waits: Iterable<Wait>): Offer | undefined {
    const now = asyncScheduler.now();
    let first: Offer | undefined;
    for (const wait of waits) {
      const arrival = this.oldest(topicOf(wait), step);
      const offers: Offer[] = arrival ? [{ wait, arrival }] : [];
      if (wait.until !== undefined && wait.until <= now) offers.push({ wait, arrival: undefined });
      for (const offer of offers) if (!first || comesBefore(offer, first)) first = offer;
    }
    return first;
  }

  take({ wait, arrival }: Offer): void {
    if (!arrival) return;
    if (wait.kind === "notice") this.unread--;
    removeFrom(this.arrivals, topicOf(wait), arrival);
  }

  /** Calls `wake` once, as soon as one of the waits can end. Gives the function that stops watching. */
  watch(step: object, waits: readonly Wait[], wake: () => void): () => void {
    const look = () => {
      const offer = this.earliest(step, waits);
      if (!offer) return;
      stop();
      if (offer.arrival && offer.wait.kind === "notice") {
        offer.arrival.reservedFor = step;
        this.reservations ??= new Map();
        this.reservations.set(step, offer);
      }
      wake();
    };
    const stop = () => {
      alarm.unsubscribe();
      for (const wait of waits) removeFrom(this.watchers, topicOf(wait), look);
    };
    this.release(step);
    const alarm = setAlarm(firstDeadline(waits) ?? Infinity, look);
    for (const wait of waits) addTo(this.watchers, topicOf(wait), look);
    look();
    return stop;
  }

  /** Lets others have the notice that the step was woken for, if it has not taken it. */
  release(step: object): void {
    const offer = this.reservations?.get(step);
    if (!offer) return;
    this.reservations!.delete(step);
    offer.arrival!.reservedFor = undefined;
    this.announce(topicOf(offer.wait));
  }

  private add(topic: string, arrival: Arrival): void {
    addTo(this.arrivals, topic, arrival);
    this.announce(topic);
  }

  private announce(topic: string): void {
    for (const look of this.watchers.get(topic) ?? []) {
      if (!this.oldest(topic)) return;
      look();
    }
  }

  private oldest(topic: string, step?: object): Arrival | undefined {
    for (const arrival of this.arrivals.get(topic) ?? []) {
      if (!arrival.reservedFor || arrival.reservedFor === step) return arrival;
    }
    return undefined;
  }
}

export function firstDeadline(waits: Iterable<Wait>): number | undefined {
  let first: number | undefined;
  for (const { until } of waits) if (until !== undefined) first = Math.min(first ?? until, until);
  return first;
}

function addTo<T>(sets: Map<string, Set<T>>, key: string, member: T): void {
  sets.set(key, (sets.get(key) ?? new Set<T>()).add(member));
}

function removeFrom<T>(sets: Map<string, Set<T>>, key: string, member: T): void {
  const set = sets.get(key);
  set?.delete(member);
  if (set?.size === 0) sets.delete(key);
}
