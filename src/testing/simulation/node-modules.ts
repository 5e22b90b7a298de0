import type { AsyncLocalStorage } from "node:async_hooks";

/** One of Node's modules, or nothing in a browser. Not an import, which a bundler would trip on. */
export const builtIn = ((name: string) => globalThis.process?.getBuiltinModule?.(name)) as <
  Name extends keyof Modules,
>(
  name: Name,
) => Modules[Name] | undefined;

interface Modules {
  "node:async_hooks": typeof import("node:async_hooks");
  "node:diagnostics_channel": typeof import("node:diagnostics_channel");
  "node:module": typeof import("node:module");
  "node:timers/promises": typeof import("node:timers/promises");
}

/** A value that follows the code that `run` starts. Without Node's help, all code has the latest. */
export class AsyncVariable<T> {
  private readonly storage: AsyncLocalStorage<T> | undefined;
  private latest: T | undefined;

  constructor() {
    const hooks = builtIn("node:async_hooks");
    this.storage = hooks && new hooks.AsyncLocalStorage();
  }

  get(): T | undefined {
    return this.storage ? this.storage.getStore() : this.latest;
  }

  run<Result>(value: T, work: () => Result): Result {
    if (this.storage) return this.storage.run(value, work);
    this.latest = value;
    return work();
  }

  /** Until it is closed, every promise of the process pays for it. */
  close(): void {
    this.storage?.disable();
    this.latest = undefined;
  }
}
