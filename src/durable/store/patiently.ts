import {
  NEVER,
  defer,
  firstValueFrom,
  race,
  retry,
  throwError,
  timer,
  type Observable,
} from "rxjs";
import type { GraphError } from "../../shared/graph-error.js";
import { mayPass } from "./store-failure.js";

const FIRST_DELAY = 10;
const LONGEST_DELAY = 250;

export interface Patience {
  /** Milliseconds from the first failure to the last try. */
  readonly length: number;
  /** Hears of each failure that another try follows. */
  readonly onRetry?: ((error: GraphError) => void) | undefined;
  /** Ends the waiting by its error. */
  readonly stop$?: Observable<never> | undefined;
}

/** Calls a store again and again while it fails in a way that may pass, as in a restart of its server. */
export function patiently<T>(call: () => Promise<T>, patience: Patience): Promise<T> {
  const { length, onRetry, stop$ = NEVER } = patience;
  let deadline: number | undefined;
  const delay = (error: GraphError, failures: number) => {
    const left = (deadline ??= Date.now() + length) - Date.now();
    if (!mayPass(error) || left <= 0) return throwError(() => error);
    onRetry?.(error);
    return race(timer(Math.min(FIRST_DELAY * 2 ** (failures - 1), LONGEST_DELAY, left)), stop$);
  };
  return firstValueFrom(defer(call).pipe(retry({ delay })));
}
