import type { Clock, FakeMethod, install } from "@sinonjs/fake-timers";
import type { AsyncLocalStorage } from "node:async_hooks";
import { captureContext } from "../../engine/index.js";
import { GraphError } from "../../shared/graph-error.js";
import { whenLoaded } from "../../shared/loading.js";
import { isVirtualTime } from "../virtual-clock.js";
import { isNode, loadFakeTimers, newStorage } from "./node-modules.js";
import { TimerGroup } from "./timer-group.js";

/** Promises and `nextTick` stay real: they take no time, and test runners depend on them. */
const FAKED: FakeMethod[] = [
  "setTimeout",
  "clearTimeout",
  "setInterval",
  "clearInterval",
  "setImmediate",
  "clearImmediate",
  "Date",
  "performance",
];

type SetTimer = (callback: (...args: unknown[]) => void, ...rest: unknown[]) => unknown;

/** Whose code is running. */
interface Owner {
  readonly time: VirtualTime;
  readonly timerGroup?: TimerGroup;
}

interface SimulationQueue {
  /** Settles when the last simulation in line is over. */
  last: Promise<unknown>;
  /** Tells a simulation's own code from whatever else the process does meanwhile. */
  readonly current: AsyncLocalStorage<Owner>;
}

/** There is one set of global timers, so the ESM and CommonJS builds stand in one line for it. */
const sharedQueue = (): SimulationQueue =>
  ((globalThis as Record<symbol, SimulationQueue | undefined>)[
    Symbol.for("rxfabric.virtualTime")
  ] ??= {
    last: Promise.resolve(),
    current: newStorage(),
  });

/** Calls `work` with the global timers and `Date` faked, after any other that is doing so. */
export function inVirtualTime<T>(
  caller: string,
  now: number | undefined,
  work: (time: VirtualTime) => Promise<T>,
): Promise<T> {
  const refuse = (why: string) => new GraphError("INVALID_OPTION", `${caller} ${why}`);
  if (!isNode()) throw refuse("needs Node for its virtual time. In a browser, use lanes().");
  const queue = sharedQueue();
  if (isVirtualTime())
    throw refuse("keeps its own virtual time. Call it outside TestScheduler.run.");
  if (queue.current.getStore()?.time.isOver === false) {
    throw refuse("cannot run inside another simulation. Call it from the test, not from a node.");
  }
  const result = queue.last.then(async () => {
    if ((Date as { isFake?: boolean }).isFake) {
      throw refuse(
        "brings its own fake timers. Call vi.useRealTimers() or jest.useRealTimers() first.",
      );
    }
    const { install } = await loadFakeTimers();
    await whenLoaded();
    const time = new VirtualTime(install, now ?? Date.now(), queue.current);
    try {
      return await queue.current.run({ time }, () => work(time));
    } finally {
      time.end();
      // Until then, every promise of the process pays for it.
      queue.current.disable();
    }
  });
  queue.last = result.catch(() => {});
  return result;
}

/** The fake clock of one simulation. */
export class VirtualTime {
  isOver = false;
  private readonly clock: Clock;
  private readonly timerGroups: TimerGroup[] = [];
  private readonly realTimeoutSignal = AbortSignal.timeout;
  /** The callback of the timer that the clock has just reached. */
  private due: (() => void) | undefined;

  constructor(
    installClock: typeof install,
    readonly start: number,
    private readonly current: AsyncLocalStorage<Owner>,
  ) {
    const { setTimeout, setInterval, setImmediate } = globalThis;
    this.clock = installClock({
      now: start,
      toFake: FAKED,
      ignoreMissingTimers: true,
      shouldClearNativeTimers: true,
    });
    for (const [name, real] of Object.entries({ setTimeout, setInterval, setImmediate })) {
      if (real !== undefined) this.divert(name, real as SetTimer);
    }
    AbortSignal.timeout = (ms) => this.timeoutSignal(ms);
    // Or `import { setTimeout } from "node:timers/promises"` would keep the real one.
    process.getBuiltinModule("node:module").syncBuiltinESMExports();
  }

  get now(): number {
    return this.clock.now;
  }

  get hasTimers(): boolean {
    return this.clock.countTimers() > 0;
  }

  timerGroup(): TimerGroup {
    const timerGroup: TimerGroup = new TimerGroup((work) =>
      this.current.run({ time: this, timerGroup }, work),
    );
    this.timerGroups.push(timerGroup);
    return timerGroup;
  }

  /** Resolves when every promise has gone as far as it can without a timer. */
  settle(): Promise<void> {
    // No library of fake timers replaces this one.
    return process.getBuiltinModule("node:timers/promises").scheduler.yield();
  }

  /** Moves on to the next timer and fires it. If that is after `limit`, it stops there instead. */
  fireNext(limit: number): "fired" | "none left" | "beyond limit" {
    if (!this.hasTimers) return "none left";
    this.clock.next();
    const { due } = this;
    this.due = undefined;
    if (this.now > limit) {
      this.moveTo(limit);
      return "beyond limit";
    }
    due?.();
    return "fired";
  }

  /** Fires one timer that is due without any time passing. False if there is none. */
  fireDue(): boolean {
    if (!this.hasTimers) return false;
    // Timers that are due together fire in the order in which they were set.
    let isLast = false;
    const last = setTimeout(() => (isLast = true), 0);
    this.fireNext(this.now);
    clearTimeout(last);
    return !isLast;
  }

  moveTo(time: number): void {
    this.clock.setSystemTime(time);
  }

  end(): void {
    this.isOver = true;
    this.clock.uninstall();
    AbortSignal.timeout = this.realTimeoutSignal;
    process.getBuiltinModule("node:module").syncBuiltinESMExports();
  }

  private get isMine(): boolean {
    return !this.isOver && this.current.getStore()?.time === this;
  }

  /**
   * Timers that other code sets meanwhile stay real. Our own fire outside the clock's tick, in which
   * a delay of 0 would become 1, and like real ones in the async context that set them.
   */
  private divert(name: string, real: SetTimer): void {
    const methods = this.clock as unknown as Record<string, SetTimer>;
    const clearName = name.replace("set", "clear");
    const fake = methods[name]!;
    const fakeClear = methods[clearName]!;
    const clearAndForget: SetTimer = (timer) => {
      for (const { timers } of this.timerGroups) timers.delete(Number(timer));
      return fakeClear(timer);
    };
    const set: SetTimer = (callback, ...rest) => {
      if (!this.isMine || typeof callback !== "function") return real(callback, ...rest);
      const context = captureContext();
      const { timerGroup } = this.current.getStore()!;
      const fire = (...args: unknown[]) => {
        if (name !== "setInterval") timerGroup?.timers.delete(Number(timer));
        this.due = () => context.runInAsyncScope(callback, undefined, ...args);
      };
      const timer = fake(fire, ...rest);
      const clear = () => methods[clearName]!(timer as never);
      // In a timer group, an endless delay stands for housekeeping that is not wanted.
      if (timerGroup?.isOver || (timerGroup && rest[0] === Infinity)) clear();
      else timerGroup?.timers.set(Number(timer), clear);
      return timer;
    };
    // The clock keeps on each method what it needs to uninstall it.
    methods[name] = Object.assign(set, fake);
    methods[clearName] = Object.assign(clearAndForget, fakeClear);
  }

  private timeoutSignal(ms: number): AbortSignal {
    if (!this.isMine) return this.realTimeoutSignal.call(AbortSignal, ms);
    const controller = new AbortController();
    const reason = () =>
      new DOMException("The operation was aborted due to timeout", "TimeoutError");
    setTimeout(() => controller.abort(reason()), ms);
    return controller.signal;
  }
}
