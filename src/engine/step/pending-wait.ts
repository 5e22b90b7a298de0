import { Subscription, asyncScheduler } from "rxjs";
import type * as z from "zod/mini";
import { deepCopy } from "../../shared/content.js";
import { pathText, quote } from "../../shared/wording.js";
import { failure, raise, siteText } from "../model/failures.js";
import type { Step } from "../model/step.js";
import type { ChildEnd, Settlement, Wait } from "../model/wait.js";
import type { ParkableAttempt } from "./parkable-attempt.js";
import { WaitPromise, type Watcher } from "./wait-promise.js";
import type { WaitRequest } from "./wait-request.js";

/** A deadline up to so far away is not worth a pause, if the node races it against work. */
const NEAR = 30_000;

/** What a settlement means to the call that made the wait. */
export type Reading = { readonly refusal: string } | { readonly handOver: () => void };

/** One call of `interrupt`, `sleep`, `waitFor`, `call`, `spawn` or a remembered `once` that has not been given its result. */
export class PendingWait {
  readonly promise: WaitPromise<unknown>;
  wait: Wait | undefined = undefined;
  isDelivered = false;
  /** `Losers` keeps these: the round that it was made in, and whether it may have lost a race. */
  round: number | undefined = undefined;
  isOutlived = false;
  isReplaced = false;
  /** Of a `ctx.call` whose graph has failed, or a child that is refused. */
  failure: unknown = undefined;
  private opened: Subscription | undefined;
  /** What its schema has made of the value from `source`. */
  private verdict: { readonly source: object; readonly reading: Reading } | undefined;
  private resolve!: (value: unknown) => void;
  private fail!: (error: unknown) => void;

  constructor(
    private readonly attempt: ParkableAttempt,
    readonly request: WaitRequest,
    watcher: Watcher,
  ) {
    this.promise = new WaitPromise(
      watcher,
      new Promise((resolve, reject) => {
        this.resolve = resolve;
        this.fail = reject;
      }),
    );
  }

  get isAwaited(): boolean {
    return WaitPromise.isAwaited(this.promise);
  }

  get isUntouched(): boolean {
    return WaitPromise.isUntouched(this.promise);
  }

  /**
   * Whether it ends soon, and the node has combined it with something that is no wait. Only the
   * living attempt knows who has won such a race, so it is kept, as in a plain run.
   */
  get isDeadlineOfWork(): boolean {
    const isNear = (this.wait?.until ?? Infinity) - asyncScheduler.now() <= NEAR;
    return isNear && WaitPromise.isBesideWork(this.promise);
  }

  /** Whether it is combined with work, and ends without a pause. Only a pause shows a question to the caller. */
  get isLimitOfWork(): boolean {
    const { kind } = this.request;
    return (kind === "sleep" || kind === "notice") && WaitPromise.isBesideWork(this.promise);
  }

  /**
   * Whether it can be what stops the node. Awaited or not, a called graph may need the node's places,
   * and a plain run's question suspends it.
   */
  get mayBlock(): boolean {
    const { kind } = this.request;
    if (kind === "call" || (kind === "question" && !this.attempt.step.run.parking)) return true;
    return !this.isUntouched;
  }

  reject(error: unknown): void {
    WaitPromise.markHandled(this.promise);
    this.fail(error);
  }

  /** Tells the run's listeners and its handler of the wait, unless this call has. */
  open(): void {
    if (this.opened || !isOuter(this)) return;
    const { request } = this;
    const { step } = this.attempt;
    const wait = this.wait!;
    const opened = new Subscription();
    this.opened = opened;
    step.log.open(wait);
    announceQuestion(step, wait);
    if (!opened.closed) opened.add(step.run.waitHandler.open(step, wait, request.schema));
  }

  close(): void {
    this.opened?.unsubscribe();
    this.opened = undefined;
  }

  /** Lets the schema judge a value, which may take time. Nothing if there is no need, or it has. */
  check({ byTime, value }: Settlement, source: object): Promise<void> | undefined {
    const schema = this.request.schema as z.ZodMiniType | undefined;
    if (byTime || !schema || this.verdict?.source === source) return undefined;
    return this.judge(schema, deepCopy(value)).then((reading) => {
      this.verdict = { source, reading };
    });
  }

  /** A value must have been through `check`. */
  read({ byTime, value }: Settlement): Reading {
    const { kind, schema } = this.request;
    if (kind === "child") return this.readChild(value as ChildEnd | undefined);
    if (byTime && kind === "sleep") return this.gives(undefined);
    if (byTime) return this.throws(this.timedOut());
    return schema ? this.verdict!.reading : this.gives(value);
  }

  private readChild(end: ChildEnd | undefined): Reading {
    try {
      return this.gives(this.attempt.step.run.waitHandler.spawning!.resultOf(this.wait!, end));
    } catch (error) {
      return this.throws(error);
    }
  }

  private async judge(schema: z.ZodMiniType, value: unknown): Promise<Reading> {
    try {
      const result = await schema.safeParseAsync(value);
      if (result.success) return this.gives(result.data);
      const { message, path } = result.error.issues[0]!;
      return {
        refusal: path.length > 0 ? `${pathText(path).replace(/^\./, "")}: ${message}` : message,
      };
    } catch (error) {
      return this.throws(error);
    }
  }

  private gives(result: unknown): Reading {
    return { handOver: () => this.resolve(result) };
  }

  private throws(error: unknown): Reading {
    return { handOver: () => this.reject(error) };
  }

  private timedOut(): unknown {
    const { request } = this;
    const { step } = this.attempt;
    const what = request.name === undefined ? "an answer" : `the notice ${quote(request.name)}`;
    const message = `${siteText(step)} timed out waiting for ${what}. Catch this in the node, or raise the wait's timeout.`;
    return raise(failure("TIMEOUT", message, step));
  }
}

/** Whether it waits for something from outside the run. */
export const isOuter = ({ request: { kind } }: PendingWait): boolean =>
  kind !== "call" && kind !== "effect";

export const outerWaits = (pending: readonly PendingWait[]): Wait[] =>
  pending.filter(isOuter).map(({ wait }) => wait!);

export function announceQuestion(step: Step, { kind, id, value, key }: Wait): void {
  if (kind !== "question" && kind !== "breakpoint") return;
  step.run.report?.(step, { type: "interrupt", id, value, ...(key !== undefined && { key }) });
}
