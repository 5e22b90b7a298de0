import type { AsyncLocalStorage } from "node:async_hooks";
import { Observable } from "rxjs";
import type { Middleware, StepView } from "../../engine/index.js";
import { newStorage } from "./node-modules.js";
import { watchOpenChannels } from "./open-channels.js";
import { ThreadPool } from "./thread-pool.js";

/** Node's names for work that is done outside JavaScript. Pipes are left out, for `console.log`. */
const KINDS: readonly (readonly [RegExp, string])[] = [
  [/^(FSREQ|FILEHANDLE|DIRHANDLE)/, "reading or writing a file"],
  [/^(TCP|TLS|UDP|PIPECONNECT|GETADDRINFO|GETNAMEINFO|QUERYWRAP|HTTP)/, "a network request"],
  [/^(PROCESSWRAP|WORKER)$/, "another process or thread"],
];

/** `fetch` on a connection that is open already makes none of those. */
const FETCH_CHANNEL = "undici:request:create";

/** Whose code is running: an attempt's, or the run's own for a router, `onError` or `onInterrupt`. */
interface Owner {
  /** The kind of I/O that it has begun. */
  began?: string;
}

/** Node's record of a timer. No public member tells its delay, or whether it is over. */
interface NodeTimer {
  readonly _idleTimeout: number;
  readonly _destroyed: boolean;
  readonly _repeat: number | null;
  hasRef(): boolean;
}

/** A timer that was set by a copy of the real function, and the virtual time at which it would be due. */
interface RealTimer {
  readonly timer: NodeTimer;
  readonly owner: Owner;
  readonly due: number;
}

/** Simulations take turns, and share one: each new storage would give every promise a new shape. */
let storage: AsyncLocalStorage<Owner> | undefined;

/**
 * Notices the real I/O that a simulation's code begins. Virtual time would run on without it, and
 * give a timeout that the real run does not have.
 */
export class RealIo {
  readonly pool = new ThreadPool();
  private readonly owner = (storage ??= newStorage<Owner>());
  private readonly others: Owner = {};
  private readonly attempts = new Map<string, Owner>();
  private timers: RealTimer[] = [];
  private hasAny = false;

  readonly middleware: Middleware = ({ stepId, isSubgraph }, next) =>
    isSubgraph
      ? next()
      : new Observable((subscriber) => {
          const owner: Owner = {};
          this.attempts.set(stepId, owner);
          subscriber.add(() => this.attempts.delete(stepId));
          return this.owner.run(owner, () => next().subscribe(subscriber));
        });

  async during<T>(work: () => Promise<T>): Promise<T> {
    const init = (id: number, type: string, _trigger: number, resource: object) => {
      if (type === "PROMISE" || !this.owner.getStore()) return;
      this.note(KINDS.find(([types]) => types.test(type))?.[1]);
      this.pool.noteStart(id, type, resource);
      if (type === "Timeout") this.noteTimer(resource as NodeTimer);
    };
    const before = (id: number) => this.pool.noteCallback(id);
    const after = (id: number) => this.pool.noteEnd(id);
    const onFetch = () => this.note("a network request");
    const hook = process
      .getBuiltinModule("node:async_hooks")
      .createHook({ init, before, after })
      .enable();
    const channels = process.getBuiltinModule("node:diagnostics_channel");
    channels.subscribe(FETCH_CHANNEL, onFetch);
    const stopWatching = watchOpenChannels((kind) => this.note(kind));
    try {
      return await this.owner.run(this.others, work);
    } finally {
      hook.disable();
      stopWatching();
      channels.unsubscribe(FETCH_CHANNEL, onFetch);
      this.owner.disable();
    }
  }

  /** A step that has begun I/O since the last look, and is still at work. */
  look(steps: () => readonly StepView[]): { step: StepView; kind: string } | undefined {
    if (!this.hasAny) return undefined;
    this.hasAny = false;
    const elsewhere = this.others.began;
    delete this.others.began;
    for (const step of steps()) {
      if (step.status !== "working" && step.status !== "routing") continue;
      const attempt = this.attempts.get(step.id);
      const kind = attempt ? attempt.began : elsewhere;
      if (kind) return { step, kind };
    }
    return undefined;
  }

  /** The first real timer of a step that is still at work. The clock must not pass it. */
  nextTimer(steps: () => readonly StepView[]): { step: StepView; due: number } | undefined {
    // An interval, or a timer that lets the process exit, is a library's housekeeping.
    this.timers = this.timers.filter(
      ({ timer }) => !timer._destroyed && !timer._repeat && timer.hasRef(),
    );
    if (this.timers.length === 0) return undefined;
    const working = steps().filter(({ status }) => status === "working");
    for (const { owner, due } of this.timers.sort((a, b) => a.due - b.due)) {
      const step = working.find(({ id }) => this.attempts.get(id) === owner);
      if (step) return { step, due };
    }
    return undefined;
  }

  private noteTimer(timer: NodeTimer): void {
    const owner = this.owner.getStore()!;
    if (owner !== this.others)
      this.timers.push({ timer, owner, due: Date.now() + timer._idleTimeout });
  }

  private note(kind: string | undefined): void {
    const owner = kind && this.owner.getStore();
    if (!owner) return;
    owner.began ??= kind;
    this.hasAny = true;
  }
}
