import { defer, firstValueFrom, retry, takeUntil, throwError, timer, type Observable } from "rxjs";
import { GraphError } from "../../shared/graph-error.js";
import { withCodedFailures } from "../store/store-failure.js";
import type { Store } from "../store/store.js";

const RETRY_DELAY = 250;

const mayPass = (error: unknown): boolean =>
  !(error instanceof GraphError) || error.code === "STORE_FAILED";

/** A store for reading, which sits out a restart of its server. */
export const patientStore = (store: Store, patience: number, stop$: Observable<never>): Store =>
  withCodedFailures("The store", store, (call) => {
    const deadline = Date.now() + patience;
    const delay = (error: unknown) =>
      mayPass(error) && Date.now() < deadline ? timer(RETRY_DELAY) : throwError(() => error);
    return firstValueFrom(defer(call).pipe(retry({ delay }), takeUntil(stop$)));
  });
