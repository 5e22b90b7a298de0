import { Subscription } from "rxjs";
import { pathText, quote } from "../../shared/wording.js";
import { safeParse } from "../../state/schema.js";
import { failure, raise, siteText } from "../model/failures.js";
import type { Step } from "../model/step.js";
import type { Settlement, Wait } from "../model/wait.js";
import { WaitPromise, type Audience } from "./wait-promise.js";
import type { WaitRequest } from "./wait-request.js";

/** What a settlement means to the call that made the wait. */
export type Reading = { readonly refusal: string } | { readonly handOver: () => void };

/** One call of `interrupt`, `sleep`, `waitFor` or `call` that has not been given its result. */
export class PendingWait {
  readonly promise: WaitPromise<unknown>;
  /** Absent until it is known which of the step's waits this is. */
  wait: Wait | undefined = undefined;
  isDelivered = false;
  /** Of a `ctx.call` whose graph has failed. */
  failure: unknown = undefined;
  private opened: Subscription | undefined;
  private resolve!: (value: unknown) => void;
  private fail!: (error: unknown) => void;

  constructor(
    private readonly step: Step,
    readonly request: WaitRequest,
    readonly position: number | undefined,
    audience: Audience,
  ) {
    this.promise = new WaitPromise(
      audience,
      new Promise((resolve, reject) => Object.assign(this, { resolve, fail: reject })),
    );
  }

  get isAwaited(): boolean {
    return WaitPromise.isAwaited(this.promise);
  }

  /**
   * Whether it can be what stops the node. Awaited or not, a called graph may need the node's places,
   * and a plain run's question suspends it.
   */
  get mayBlock(): boolean {
    const { kind } = this.request;
    if (kind === "call" || (kind === "question" && !this.step.run.parksSteps)) return true;
    return !WaitPromise.isUntouched(this.promise);
  }

  reject(error: unknown): void {
    WaitPromise.markHandled(this.promise);
    this.fail(error);
  }

  /** Tells the world of the wait, unless this call has. */
  open(): void {
    if (this.opened || this.request.kind === "call") return;
    const { step, request } = this;
    const wait = this.wait!;
    const opened = (this.opened = new Subscription());
    step.memory.waits.set(wait.id, wait);
    announceQuestion(step, wait);
    if (!opened.closed) opened.add(step.run.waitHandler.open(step, wait, request.schema));
  }

  close(): void {
    this.opened?.unsubscribe();
  }

  read({ byTime, value }: Settlement): Reading {
    const { kind, schema } = this.request;
    const gives = (result: unknown) => ({ handOver: () => this.resolve(result) });
    const throws = (error: unknown) => ({ handOver: () => this.reject(error) });
    if (byTime) return kind === "sleep" ? gives(undefined) : throws(this.timedOut());
    if (!schema) return gives(value);
    try {
      const result = safeParse(schema, value);
      if (result.success) return gives(result.data);
      const { message, path } = result.error.issues[0]!;
      return {
        refusal: path.length > 0 ? `${pathText(path).replace(/^\./, "")}: ${message}` : message,
      };
    } catch (error) {
      return throws(error);
    }
  }

  private timedOut(): unknown {
    const { step, request } = this;
    const what = request.name === undefined ? "an answer" : `the notice ${quote(request.name)}`;
    const message = `${siteText(step)} timed out waiting for ${what}. Catch this in the node, or raise the wait's timeout.`;
    return raise(failure("TIMEOUT", message, step));
  }
}

export function announceQuestion(step: Step, { kind, id, value, key }: Wait): void {
  if (kind !== "question" && kind !== "breakpoint") return;
  step.run.report?.(step, { type: "interrupt", id, value, ...(key !== undefined && { key }) });
}
