// Nothing here is an import that a bundler can see, so that `lanes` still bundles for a browser.
import type * as FakeTimers from "@sinonjs/fake-timers";
import type { AsyncLocalStorage } from "node:async_hooks";

const FAKE_TIMERS: string = "@sinonjs/fake-timers";

export const isNode = (): boolean => typeof globalThis.process?.getBuiltinModule === "function";

export async function loadFakeTimers(): Promise<typeof FakeTimers> {
  const loaded = (await import(/* @vite-ignore */ /* webpackIgnore: true */ FAKE_TIMERS)) as {
    default: typeof FakeTimers;
  };
  return loaded.default;
}

export const newStorage = <T>(): AsyncLocalStorage<T> =>
  new (process.getBuiltinModule("node:async_hooks").AsyncLocalStorage)();
