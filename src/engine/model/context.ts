// zod's own names, and not our aliases of them, which a user's declarations could not import.
import type { $ZodType, output } from "zod/v4/core";
import type { LockOption } from "../../shared/lock.js";
import type { MemoryDefinition } from "../../state/define-memory.js";

/** What a router is given beside the state. */
export interface RouterContext<Context = unknown> {
  /** Aborts when the work is no longer wanted. */
  readonly signal: AbortSignal;
  /** The node's name. */
  readonly node: string;
  readonly runId: string;
  /**
   * A UUID that no step of any other run has, and that is the same in every attempt and restart of
   * this one. Use it for message ids and idempotency keys.
   */
  readonly id: string;
  /** Sixteen hex digits that depend on the step's place in the run, and never on timing. */
  readonly stepId: string;
  /** The caller's dependencies. They are never stored. */
  readonly context: Context;
}

/** The options of `ctx.interrupt` and `ctx.waitFor`. */
export interface WaitOptions {
  /** Names the wait within its step, so that it is known again when the step starts over. */
  readonly key?: string | undefined;
  /** What the answer or notice must fit. One that does not never reaches the node. */
  readonly schema?: $ZodType | undefined;
  /** After this many milliseconds the wait rejects with `TIMEOUT`. With 0, it only looks. */
  readonly timeout?: number | undefined;
}

/** A wait whose result has the type of its schema, or else the one that the caller names. */
type Waiting<Subject> = {
  <Schema extends $ZodType>(
    subject: Subject,
    options: WaitOptions & { readonly schema: Schema },
  ): Promise<output<Schema>>;
  <Result = unknown>(subject: Subject, options?: WaitOptions): Promise<Result>;
};

/** The options of `ctx.spawn`. */
export interface SpawnOptions {
  /** Gives the child's id at once, and lets it outlive its parent. */
  readonly detach?: boolean | undefined;
  /** The BullMQ queue whose workers run it. Without it, any process that works its graph does. */
  readonly queue?: string | undefined;
  readonly lock?: LockOption | undefined;
  /** Added to its parent's. */
  readonly metadata?: Readonly<Record<string, string>> | undefined;
}

type Spawnable<Input, State> = Callable<Input, State, never>;

/** A built graph that can do with `Context`, as far as `ctx.call` needs to know it. */
type Callable<Input, State, Context> = {
  readonly "~needs"?: (context: Context) => void;
  run(input: Input, ...options: never): Promise<State>;
};

/** The way to the memories that runs share. */
export type Remembering = {
  /**
   * A memory's state for a key, with what this step has remembered. If the step starts over, it
   * gets the same again.
   *
   * @example
   * const { facts } = await ctx.recall(profile, userId);
   */
  readonly recall: <State>(memory: MemoryDefinition<State>, key: string) => Promise<State>;
  /**
   * Writes to a memory when this step is committed: once, and not at all if the attempt fails.
   *
   * @example
   * ctx.remember(profile, userId, { spent: tokens });
   */
  readonly remember: <Delta>(
    memory: MemoryDefinition<unknown, Delta>,
    key: string,
    delta: NoInfer<Delta>,
  ) => void;
};

/**
 * What a node is given beside the state. It is safe to spread and to destructure.
 *
 * @example
 * const pay = async (state, ctx: StepContext) => {
 *   const payment = await ctx.waitFor("paid", { schema: Payment, timeout: 3_600_000 });
 *   return { paid: payment.amount };
 * };
 */
export interface StepContext<Context = unknown, Chunk = unknown>
  extends RouterContext<Context>, Remembering {
  /** Counted from 1. */
  readonly attempt: number;
  /** Sends a `chunk` event. It changes no state. */
  readonly emit: (chunk: Chunk) => void;
  /** The thread of a durable run, if it has one. */
  readonly threadId: string | undefined;
  /** With `each`: the number of deltas that left this step before this call of the node. Else 0. */
  readonly emitted: number;
  /** Pauses this branch until the question `value` is answered, and gives the answer. */
  readonly interrupt: Waiting<unknown> & (<Answer = unknown>(value?: unknown) => Promise<Answer>);
  /**
   * Runs a side effect once for this step and key, however often the step starts again.
   *
   * @example
   * const receipt = await ctx.once("charge", () => bank.charge(amount, { idempotencyKey: ctx.id }));
   */
  readonly once: <Result>(
    key: string,
    effect: () => Result | PromiseLike<Result>,
    options?: {
      /**
       * With `false`, an effect that a crash or an abort has cut short is not run again: the call
       * rejects with `EFFECT_UNKNOWN`.
       */
      readonly repeat?: boolean | undefined;
    },
  ) => Promise<Result>;
  /** Pauses this branch for some milliseconds, or until a date. */
  readonly sleep: (time: number | Date, options?: Pick<WaitOptions, "key">) => Promise<void>;
  /** Pauses this branch until the run has a notice of this name, and gives its value. */
  readonly waitFor: Waiting<string>;
  /**
   * Runs a graph within this step, on a state of its own, and gives its final state. `key` names the
   * call within the step: once it has finished, a later attempt gets its result again.
   *
   * @example
   * const { summary } = await ctx.call("research", research, { topic: state.topic });
   */
  readonly call: <Input, State>(
    key: string,
    graph: Callable<Input, State, Context>,
    input: NoInfer<Input>,
  ) => Promise<State>;
  /**
   * As `call`, but the graph, which needs a name, becomes a run of its own, for whichever process
   * works it. This run waits without a process, and its end cancels the child.
   *
   * @example
   * const parcels = await Promise.all(state.skus.map((sku) => ctx.spawn(sku, pack, { sku })));
   */
  readonly spawn: {
    <Input, State>(
      key: string,
      graph: Spawnable<Input, State>,
      input: NoInfer<Input>,
      options: SpawnOptions & { readonly detach: true },
    ): Promise<string>;
    <Input, State>(
      key: string,
      graph: Spawnable<Input, State>,
      input: NoInfer<Input>,
      options?: SpawnOptions & { readonly detach?: false | undefined },
    ): Promise<State>;
  };
}

/** Another name for `StepContext`. */
export type NodeContext<Context = unknown, Chunk = unknown> = StepContext<Context, Chunk>;
