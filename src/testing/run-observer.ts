import {
  LocalMemories,
  type GraphEvent,
  type Interceptor,
  type Memories,
  type RunHooks,
  type WaitHandler,
} from "../engine/index.js";

/** Something that follows a run, or steers it, through the engine's port. */
export interface RunObserver {
  readonly interceptor?: Interceptor;
  onEvent?(event: GraphEvent): void;
  aroundWaits?(handler: WaitHandler): WaitHandler;
  aroundMemories?(memories: Memories): Memories;
}

/** The hooks for several observers, of which the first is the outermost. The run has its own memories. */
export const hooksOf = (observers: readonly RunObserver[]): RunHooks => ({
  listener: (event) => observers.forEach((observer) => observer.onEvent?.(event)),
  interceptors: observers.flatMap(({ interceptor }) => interceptor ?? []),
  aroundWaits: (innermost) =>
    observers.reduceRight((inner, observer) => observer.aroundWaits?.(inner) ?? inner, innermost),
  memories: observers.reduceRight<Memories>(
    (inner, observer) => observer.aroundMemories?.(inner) ?? inner,
    new LocalMemories(),
  ),
});
