import { GraphError } from "../state/graph-error.js";
import { sketch } from "../state/wording.js";
import { Questions } from "./interrupt.js";
import { once } from "./once.js";
import type { Step } from "./step.js";

/** What a router is given beside the state. */
export interface RouterContext<Context = unknown> {
  /** Aborts when the work is no longer wanted. */
  readonly signal: AbortSignal;
  /** The node's name. */
  readonly node: string;
  readonly runId: string;
  /** Sixteen hex digits that depend on the step's place in the run, and never on timing. */
  readonly stepId: string;
  /** The caller's dependencies. They are never stored. */
  readonly context: Context;
}

/** What a node is given beside the state. */
export interface NodeContext<Context = unknown, Chunk = unknown> extends RouterContext<Context> {
  /** Counted from 1. */
  readonly attempt: number;
  /** Sends a `chunk` event. It changes no state. */
  readonly emit: (chunk: Chunk) => void;
  /** Pauses this branch until the question `value` is answered, and gives the answer. */
  readonly interrupt: <Answer = unknown>(value?: unknown) => Promise<Answer>;
  /** Runs a side effect once for this step and key, however often the step starts again. */
  readonly once: <Result>(
    key: string,
    effect: () => Result | PromiseLike<Result>,
  ) => Promise<Result>;
}

/** One call of user code. Most calls use little of it, so each part is made when first asked for. */
export class StepContext implements NodeContext {
  readonly attempt: number;
  readonly #step: Step;
  #outcome: "finished" | "abandoned" | undefined;
  #controller: AbortController | undefined;
  #questions: Questions | undefined;

  constructor(step: Step) {
    this.#step = step;
    this.attempt = step.attempt;
  }

  /** Ends the call. Its signal aborts unless it has finished. Static, to keep it from users. */
  static close(ctx: StepContext, outcome: "finished" | "abandoned"): void {
    if (ctx.#outcome) return;
    ctx.#outcome = outcome;
    ctx.#questions?.withdraw();
    if (outcome === "abandoned") ctx.#controller?.abort();
  }

  get node(): string {
    return this.#step.node.name;
  }

  get runId(): string {
    return this.#step.run.runId;
  }

  get stepId(): string {
    return this.#step.id;
  }

  get context(): unknown {
    const { run } = this.#step;
    const { context } = run.request.settings;
    if (context === undefined) run.hasMissedContext = true;
    return context;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#outcome === "abandoned") this.#controller.abort();
    return this.#controller.signal;
  }

  get emit(): NodeContext["emit"] {
    return (chunk) => {
      if (!this.#outcome) this.#step.run.report?.(this.#step, { type: "chunk", chunk });
    };
  }

  get interrupt(): NodeContext["interrupt"] {
    return <Answer>(value?: unknown) =>
      this.#outcome ? never() : (this.#asked().ask(value) as Promise<Answer>);
  }

  get once(): NodeContext["once"] {
    return <Result>(key: string, effect: () => unknown) => {
      if (typeof key !== "string" || typeof effect !== "function") {
        const got = `${sketch(key)} and ${sketch(effect)}`;
        throw new GraphError(
          "INVALID_OPTION",
          `once() takes a string and a function, but got ${got}.`,
        );
      }
      return this.#outcome
        ? never()
        : (once(this.#step, this.#asked(), key, effect) as Promise<Result>);
    };
  }

  #asked(): Questions {
    return (this.#questions ??= new Questions(this.#step));
  }
}

/** What a call that has ended gets: it can start nothing, and has nothing to catch. */
const never = () => new Promise<never>(() => {});
