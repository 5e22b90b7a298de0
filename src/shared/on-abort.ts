interface Shared {
  readonly listeners: Set<() => void>;
  readonly tellAll: () => void;
}

const bySignal = new WeakMap<AbortSignal, Shared>();

/**
 * Calls `listener` when the signal aborts, and gives the function that stops listening. All runs that
 * share a signal share one event listener, since Node warns of a leak from the eleventh on.
 */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  const { listeners, tellAll } = bySignal.get(signal) ?? listenTo(signal);
  listeners.add(listener);
  return () => {
    if (!listeners.delete(listener) || listeners.size > 0) return;
    bySignal.delete(signal);
    signal.removeEventListener("abort", tellAll);
  };
}

function listenTo(signal: AbortSignal): Shared {
  const listeners = new Set<() => void>();
  const shared = { listeners, tellAll: () => listeners.forEach((listener) => listener()) };
  bySignal.set(signal, shared);
  signal.addEventListener("abort", shared.tellAll);
  return shared;
}
