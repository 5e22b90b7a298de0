import { useMemo, useSyncExternalStore } from "react";
import type { Observable, Unsubscribable } from "rxjs";

/** A source's last value, or its error. */
type Latest<T> = { readonly value: T } | { readonly error: unknown } | undefined;

function storeOf<T>(source$: Observable<T> | null | undefined) {
  let latest: Latest<T>;
  let hasEnded = false;

  function subscribe(onChange: () => void): () => void {
    let isWanted = true;
    let subscription: Unsubscribable | undefined;
    // StrictMode subscribes, leaves and subscribes again, which would start a local run twice.
    void Promise.resolve().then(() => {
      if (!isWanted || hasEnded) return;
      subscription = source$?.subscribe({
        next(value) {
          latest = { value };
          onChange();
        },
        error(error: unknown) {
          latest = { error };
          onChange();
        },
        complete() {
          hasEnded = true;
        },
      });
    });
    return () => {
      isWanted = false;
      subscription?.unsubscribe();
    };
  }

  return { subscribe, read: () => latest };
}

const nothingYet = () => undefined;

/**
 * The latest value of a `progress$`, remote or local. Before the first, and on a server, it is
 * `initial`. An error of the stream goes to the nearest error boundary. Another Observable starts
 * afresh, so keep a local run's in `useMemo` or in state.
 *
 * @example
 * const progress = useProgress(chat.progress$);
 * return <p>{progress?.status ?? "connecting"}</p>;
 */
export function useProgress<T>(progress$: Observable<T> | null | undefined): T | undefined;
export function useProgress<T>(progress$: Observable<T> | null | undefined, initial: T): T;
export function useProgress<T>(progress$: Observable<T> | null | undefined, initial?: T) {
  const { subscribe, read } = useMemo(() => storeOf(progress$), [progress$]);
  const latest = useSyncExternalStore(subscribe, read, nothingYet);
  if (latest && "error" in latest) throw latest.error;
  return latest ? latest.value : initial;
}
