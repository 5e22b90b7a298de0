import {
  BehaviorSubject,
  distinctUntilChanged,
  filter,
  firstValueFrom,
  interval,
  map,
  race,
  type Observable,
} from "rxjs";
import type { Values } from "../shared/plain.js";
import type { Outage } from "./outage.js";
import { requestFailed } from "./request.js";

/** An input that is held up on its way to the server. */
export interface Unsent<Input = Values> {
  /** The `id` of its `send`. */
  readonly id: string;
  readonly input: Input;
}

interface Send {
  readonly address: string;
  readonly unsent: Unsent;
  readonly sent: Promise<string>;
  /** A quick send is never listed, or a page would show it twice for a moment. */
  isLate: boolean;
}

const LATE_AFTER = 1000;
/** As long as a request is tried outside an outage. */
const CANCEL_TIMEOUT = 10_000;

const ignore = () => {};
const areSame = (some: Send[], others: Send[]) =>
  some.length === others.length && some.every((one, at) => one === others[at]);

/** A client's sends that are under way. Those to one thread's address go one by one, in order. */
export class Outbox {
  private readonly sends$ = new BehaviorSubject<readonly Send[]>([]);

  constructor(private readonly outage: Outage) {}

  unsent$(address: string): Observable<readonly Unsent[]> {
    return this.sends$.pipe(
      map(() => this.sendsTo(address).filter(({ isLate }) => isLate)),
      distinctUntilChanged(areSame),
      map((sends) => sends.map(({ unsent }) => unsent)),
    );
  }

  send(address: string, unsent: Unsent, deliver: () => Promise<string>): Promise<string> {
    const earlier = this.sendsTo(address);
    const same = earlier.find((send) => send.unsent.id === unsent.id);
    if (same) return same.sent;

    const timer = setTimeout(() => {
      send.isLate = true;
      this.sends$.next(this.sends$.value);
    }, LATE_AFTER);
    const sent = this.settled(address)
      .then(deliver)
      .finally(() => {
        clearTimeout(timer);
        this.sends$.next(this.sends$.value.filter((other) => other !== send));
      });
    const isLate = this.outage.isOn || earlier.some((send) => send.isLate);
    const send: Send = { address, unsent, sent, isLate };
    this.sends$.next([...this.sends$.value, send]);
    return sent;
  }

  /** Waits for the sends so far, but not through a long outage: by its end a cancel is out of date. */
  async beforeCancel(address: string): Promise<void> {
    const tooLate$ = interval(CANCEL_TIMEOUT).pipe(
      filter(() => this.outage.isOn),
      map(() => {
        throw requestFailed(address, "cannot be reached");
      }),
    );
    await firstValueFrom(race(this.settled(address), tooLate$));
  }

  private sendsTo(address: string): Send[] {
    return this.sends$.value.filter((send) => send.address === address);
  }

  private async settled(address: string): Promise<void> {
    await this.sendsTo(address).at(-1)?.sent.catch(ignore);
  }
}
