// `ctx.spawn` in a run with no store: a child is a call, and a lock lives in the process.
import {
  EMPTY,
  Observable,
  ReplaySubject,
  Subject,
  catchError,
  defer,
  identity,
  mergeAll,
  take,
  takeUntil,
  tap,
  type MonoTypeOperatorFunction,
} from "rxjs";
import { v4 as uuid } from "uuid";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { raise } from "../model/failures.js";
import type { SpawnRequest, StepView } from "../model/port.js";
import type { Step } from "../model/step.js";
import { captureContext, subscribeIn } from "../rx/async-context.js";
import { lockOfParent } from "./spawn-request.js";
import type { Waits } from "./waits.js";

type Lock = NonNullable<SpawnRequest["lock"]>;

interface Line {
  readonly turns$: Subject<Observable<unknown>>;
  /** Those who hold the lock or wait for it. */
  readonly users: Set<string>;
}

interface Runnable {
  run(input: unknown, options: { runId: string; context: unknown }): Promise<unknown>;
  states$(input: unknown): Observable<unknown>;
}

const lines = new Map<string, Line>();

export function spawnInPlace(
  waits: Waits,
  step: Step,
  graph: unknown,
  { key, input, detach, lock }: SpawnRequest,
): Promise<unknown> {
  const { run } = step;
  const userOf = (callId: string) => `${run.uniqueId(outermost(step))} ${callId}`;
  if (!detach) {
    const isParents = lock && step.calls.some((id) => lines.get(lock.key)?.users.has(userOf(id)));
    if (isParents) throw lockOfParent(step, lock.key);
    const around = lock && underLock<Values>(lock, userOf(`${step.id}:${key}`));
    void run.ledger?.noteEffect(step);
    return waits.graphs.call(key, graph, input, around);
  }
  checkInput(graph as Runnable, input);
  const effect = () => {
    const settings = { runId: uuid(), context: run.context };
    defer(() => (graph as Runnable).run(input, settings))
      .pipe(lock ? underLock(lock, settings.runId) : identity)
      .subscribe({ error: (error) => console.error(error) });
    return settings.runId;
  };
  return waits.once({ key: `spawn ${key}`, effect, mayRepeat: true });
}

/** Nobody hears of a detached child's failure, so its input is checked first. No node runs before a run's first state. */
function checkInput(graph: Runnable, input: unknown): void {
  let refusal: GraphError | undefined;
  const opened$ = graph.states$(input).pipe(take(1));
  opened$.subscribe({ error: (error: GraphError) => (refusal = error) });
  if (refusal) throw raise(refusal);
}

const outermost = (step: StepView): StepView => (step.parent ? outermost(step.parent) : step);

/** Subscribes to the source in its turn, and holds the lock until it ends. */
const underLock =
  <T>({ key, count }: Lock, user: string): MonoTypeOperatorFunction<T> =>
  (source$) =>
    new Observable((subscriber) => {
      const { turns$, users } = lines.get(key) ?? openLine(key, count);
      const left$ = new ReplaySubject<void>(1);
      users.add(user);
      subscriber.add(() => {
        users.delete(user);
        if (users.size === 0) lines.delete(key);
        left$.next();
      });
      turns$.next(
        source$.pipe(
          subscribeIn(captureContext()),
          tap(subscriber),
          catchError(() => EMPTY),
          takeUntil(left$),
        ),
      );
    });

function openLine(key: string, count: number): Line {
  const line = { turns$: new Subject<Observable<unknown>>(), users: new Set<string>() };
  line.turns$.pipe(mergeAll(count)).subscribe();
  lines.set(key, line);
  return line;
}
