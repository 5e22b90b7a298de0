import { Subject, firstValueFrom, race, timer } from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";
import { mayPass } from "./store-failure.js";

const FIRST_DELAY = 10;
const LONGEST_DELAY = 250;

/** Retries the calls of a store that fails for a while, as in a restart of its server. */
export class Patience {
  private ended$ = new Subject<never>();

  /** `length` is the milliseconds from a call's first failure to its last try. */
  constructor(private readonly length: number) {}

  /** `onRetry` hears of each failure that another try follows. */
  async call<T>(call: () => Promise<T>, onRetry?: (error: GraphError) => void): Promise<T> {
    let deadline: number | undefined;
    for (let delay = FIRST_DELAY; ; delay = Math.min(2 * delay, LONGEST_DELAY)) {
      try {
        return await call();
      } catch (error) {
        deadline ??= Date.now() + this.length;
        const left = deadline - Date.now();
        if (!mayPass(error) || left <= 0) throw error;
        onRetry?.(error as GraphError);
        const waited$ = race(timer(Math.min(delay, left)), this.ended$);
        if ((await firstValueFrom(waited$, { defaultValue: "ended" })) === "ended") throw error;
      }
    }
  }

  /** From now on, a call that fails is not tried again. */
  end(): void {
    this.ended$.complete();
  }

  /** Undoes `end`. */
  renew(): void {
    this.ended$ = new Subject();
  }
}
