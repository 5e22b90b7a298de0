import { GraphError } from "../../shared/graph-error.js";
import { sketch } from "../../shared/wording.js";
import type { Call } from "./call.js";
import { once } from "./once.js";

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

/** What user code sees of its call. The engine does not keep it. */
export class StepContext implements NodeContext {
  readonly attempt: number;
  readonly #call: Call;

  constructor(call: Call) {
    this.#call = call;
    this.attempt = call.step.attempt;
  }

  get node(): string {
    return this.#call.step.node.name;
  }

  get runId(): string {
    return this.#call.step.run.runId;
  }

  get stepId(): string {
    return this.#call.step.id;
  }

  get context(): unknown {
    const { run } = this.#call.step;
    const { context } = run.request.settings;
    if (context === undefined) run.hasMissedContext = true;
    return context;
  }

  get signal(): AbortSignal {
    return this.#call.signal;
  }

  get emit(): NodeContext["emit"] {
    return (chunk) => {
      const { step, hasEnded } = this.#call;
      if (!hasEnded) step.run.report?.(step, { type: "chunk", chunk });
    };
  }

  get interrupt(): NodeContext["interrupt"] {
    return <Answer>(value?: unknown) =>
      this.#call.hasEnded ? never() : (this.#call.questions.ask(value) as Promise<Answer>);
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
      return this.#call.hasEnded
        ? never()
        : (once(this.#call.step, this.#call.questions, key, effect) as Promise<Result>);
    };
  }
}

/** What a call that has ended gets: it can start nothing, and has nothing to catch. */
const never = () => new Promise<never>(() => {});
