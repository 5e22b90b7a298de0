import type { GraphEvent, Interceptor, RunHooks, WaitHandler } from "../engine/index.js";

/** Something that follows a run, or steers it, through the engine's port. */
export interface RunObserver {
  readonly interceptor?: Interceptor;
  onEvent?(event: GraphEvent): void;
  aroundWaits?(handler: WaitHandler): WaitHandler;
}

/** The hooks for several observers, of which the first is the outermost. */
export const hooksOf = (observers: readonly RunObserver[]): RunHooks => ({
  listener: (event) => observers.forEach((observer) => observer.onEvent?.(event)),
  interceptors: observers.flatMap(({ interceptor }) => interceptor ?? []),
  aroundWaits: (innermost) =>
    observers.reduceRight((inner, observer) => observer.aroundWaits?.(inner) ?? inner, innermost),
});
