import type { Recall, Remembered, Settlement, Wait } from "../../engine/index.js";
import { deltaOf } from "../../state/write.js";
import { defined } from "../format/entries.js";
import type {
  FailedAttempt,
  RecordedPlace,
  RecordedQuestion,
  RecordedRecall,
  RecordedRemember,
  RecordedRoute,
  RecordedStep,
  RecordedWait,
  RecordedWaiting,
  RecordedWrite,
} from "./recording.js";

interface LoggedWait {
  readonly wait: Wait;
  readonly attempt: number;
  readonly startedAt: number;
  settlement?: Settlement;
  endedAt?: number;
  resumedAt?: number;
  isWithdrawn: boolean;
}

/** Gathers what happens to one step, from a journal or from a live run. */
export class StepLog {
  routes: readonly RecordedRoute[] = [];
  private steered: number | undefined;
  readonly writes: RecordedWrite[] = [];
  private readonly recalls: RecordedRecall[] = [];
  private readonly remembered: RecordedRemember[] = [];
  private readonly waits = new Map<string, LoggedWait>();
  private readonly failedAttempts: FailedAttempt[] = [];
  private attemptStartedAt: number;
  /** When it, or a graph that it calls, last began to wait. */
  waitedAt = -Infinity;
  private emitted = 0;
  private ending: Pick<RecordedStep, "status" | "endedAt" | "error"> = { status: "unfinished" };

  constructor(
    readonly place: RecordedPlace,
    private startedAt: number,
  ) {
    this.attemptStartedAt = startedAt;
  }

  get attempt(): number {
    return 1 + this.failedAttempts.filter(({ delay }) => delay !== undefined).length;
  }

  get status(): RecordedStep["status"] {
    return this.ending.status;
  }

  /** A wait that is opened again, by a step that starts over, goes on. A retry's is a new one. */
  open(wait: Wait, time: number): void {
    const known = this.waits.get(wait.id);
    if (known && !known.isWithdrawn) return;
    this.waitedAt = time;
    if (known) this.waits.set(`${wait.id} ${known.attempt}`, known);
    this.waits.set(wait.id, { wait, attempt: this.attempt, startedAt: time, isWithdrawn: false });
  }

  settle(id: string, settlement: Settlement, time: number): void {
    const known = this.waits.get(id);
    if (!known) return;
    const endedAt = Math.max(time, known.startedAt);
    Object.assign(known, { settlement, endedAt, resumedAt: undefined });
  }

  /** The answer was refused. */
  unsettle(id: string): void {
    const known = this.waits.get(id);
    if (!known) return;
    known.settlement = undefined;
    known.endedAt = undefined;
    known.resumedAt = undefined;
  }

  /** The node was last called at this time: after a wait, or a crash, it starts over. */
  call(time: number): void {
    // A fork's step is committed once more, with no call.
    if (this.status === "done") return;
    this.resume(time);
    // It was first heard of through a graph that it called.
    if (time < this.startedAt) {
      this.startedAt = time;
      this.attemptStartedAt = time;
    }
    const hasWaited = this.waitedAt >= this.attemptStartedAt;
    if (!hasWaited) this.attemptStartedAt = Math.max(this.attemptStartedAt, time);
  }

  /** The node goes on after the waits that have ended. */
  resume(time: number): void {
    for (const wait of this.waits.values()) {
      if (wait.settlement) wait.resumedAt ??= Math.max(time, wait.endedAt!);
    }
  }

  /** The step has been given the run's first `count` inputs: at its start, or after its last failed attempt. */
  catchUp(count: number): void {
    const failed = this.failedAttempts.pop();
    if (failed) this.failedAttempts.push({ ...failed, steered: count });
    else this.steered = count;
  }

  recall({ name, key, state }: Recall): void {
    this.recalls.push({ name, key, state });
  }

  remember(all: readonly Remembered[] = []): void {
    for (const { name, key, writes } of all) {
      const delta = deltaOf(writes, (field) => writes.find((write) => write.name === field)?.of);
      this.remembered.push({ name, key, delta });
    }
  }

  /** A delta of a node with `each`, which no failure takes back. */
  emit(write: RecordedWrite): void {
    this.writes[this.emitted] = write;
    this.emitted++;
  }

  routeEmitted(index: number, routes: readonly RecordedRoute[]): void {
    if (routes.length > 0) this.writes[index] = { ...this.writes[index]!, routes };
  }

  /** The step runs anew, after a failed run was resumed. */
  takeOver({ writes, emitted, steered, remembered }: StepLog): void {
    for (const earlier of remembered) this.remembered.push(earlier);
    this.steered = steered;
    for (const write of writes.slice(0, emitted)) this.emit(write);
  }

  /** An attempt has failed. A retry follows after `delay`, or without one `onError`. */
  discard(error: unknown, endedAt: number, delay?: number): void {
    const { attempt, attemptStartedAt: startedAt } = this;
    this.attemptStartedAt = endedAt + (delay ?? 0);
    this.writes.length = this.emitted;
    const details = defined<object>({ delay, emitted: this.emitted || undefined });
    this.failedAttempts.push({ attempt, startedAt, endedAt, error, ...details });
    this.withdraw();
  }

  finish(endedAt: number): void {
    this.ending = { status: "done", endedAt };
    this.withdraw();
  }

  fail(error: unknown, endedAt: number): void {
    this.ending = { status: "failed", endedAt, error };
    this.withdraw();
  }

  /** A subgraph that has failed goes on where it was. */
  reopen(): void {
    this.ending = { status: "unfinished" };
  }

  /** Nobody waits for these any more. By default, for any of the step's waits. */
  withdraw(ids: Iterable<string> = this.waits.keys()): void {
    for (const id of ids) {
      const wait = this.waits.get(id);
      if (wait) wait.isWithdrawn = !wait.settlement;
    }
  }

  toStep(): RecordedStep {
    const { place, startedAt, attemptStartedAt, ending, writes, routes, failedAttempts } = this;
    const all = [...this.waits.values()].sort((a, b) => a.startedAt - b.startedAt);
    const questions = all.filter(({ wait }) => wait.kind === "question").map(toQuestion);
    const waits = all.filter(({ wait }) => wait.kind !== "question" && !wait.child).map(toWait);
    return {
      ...place,
      ...ending,
      startedAt,
      attemptStartedAt,
      writes,
      routes,
      questions,
      waits,
      failedAttempts,
      ...(this.recalls.length > 0 && { recalls: this.recalls }),
      ...(this.remembered.length > 0 && { remembered: this.remembered }),
      ...(this.steered !== undefined && { steered: this.steered }),
    };
  }
}

function statusOf({ settlement, isWithdrawn }: LoggedWait): RecordedWaiting["status"] {
  if (settlement) return settlement.byTime ? "elapsed" : "received";
  return isWithdrawn ? "withdrawn" : "open";
}

function toWaiting(logged: LoggedWait): RecordedWaiting {
  const { wait, attempt, startedAt, endedAt, resumedAt = endedAt } = logged;
  const { id, key, until } = wait;
  const inRecovery = wait.inRecovery || undefined;
  const status = statusOf(logged);
  return { id, key, attempt, inRecovery, status, startedAt, until, endedAt, resumedAt };
}

const toQuestion = (logged: LoggedWait) =>
  defined<RecordedQuestion>({
    ...toWaiting(logged),
    value: logged.wait.value,
    answer: logged.settlement?.value,
  });

const toWait = (logged: LoggedWait) =>
  defined<RecordedWait>({
    ...toWaiting(logged),
    kind: logged.wait.kind as RecordedWait["kind"],
    name: logged.wait.name,
    value: logged.settlement?.value,
  });

/** Steps in the order in which they started. Of two at once, a subgraph's own comes before its inner ones. */
export const stepsOf = (logs: Iterable<StepLog>): RecordedStep[] =>
  Array.from(logs, (log) => log.toStep()).sort((a, b) => a.startedAt - b.startedAt);
