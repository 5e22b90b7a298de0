import type { SentRequest } from "../../shared/model-watch.js";
import { spreadable } from "../../shared/spreadable.js";
import type { StepContext } from "../model/context.js";
import type { Site } from "../model/failures.js";
import type { Wait } from "../model/wait.js";
import type { Call } from "./call.js";
import { spawnInPlace } from "./plain-children.js";
import { spawnRequest } from "./spawn-request.js";
import {
  effectRequest,
  noticeRequest,
  questionRequest,
  sleepRequest,
  type WaitRequest,
} from "./wait-request.js";

/** A registered symbol, so that an agent of the CommonJS build works with the ESM engine. */
const HAS_ASKED = Symbol.for("rxfabric.hasAsked");

/** Whether the step has put such a question, in whichever attempt, process or version of its code. */
export const hasAsked = (ctx: object, isSuch: (question: Wait) => unknown): boolean =>
  (ctx as CallContext)[HAS_ASKED].some(isSuch);

const MARK_MEMORIES = Symbol.for("rxfabric.markMemories");

/** Gives the function that takes back all that a node remembers from now on. */
export const markMemories = (ctx: object): (() => void) | undefined =>
  (ctx as Partial<CallContext>)[MARK_MEMORIES]?.();

const NOTE_REQUEST = Symbol.for("rxfabric.noteRequest");

/** Tells a step's run what a model is being sent. */
export const noteRequest = (ctx: object, request: SentRequest): void =>
  (ctx as Partial<CallContext>)[NOTE_REQUEST]?.(request);

/** What user code sees of its call. Nothing in it is made until it is read. */
class CallContext implements Record<keyof StepContext, unknown> {
  readonly attempt: number;
  readonly #call: Call;

  constructor(call: Call) {
    this.#call = call;
    this.attempt = call.step.attempt;
  }

  get [HAS_ASKED]() {
    return [...this.#call.step.log.waits.values()].filter(({ kind }) => kind === "question");
  }

  get [MARK_MEMORIES]() {
    return () => this.#call.memories.mark();
  }

  get [NOTE_REQUEST]() {
    return (request: SentRequest) => {
      const { step, hasEnded, isParked } = this.#call;
      if (!hasEnded && !isParked) step.run.requests?.record(step, request);
    };
  }

  get node() {
    return this.#call.step.node.name;
  }

  get runId() {
    this.#call.step.noteRead("runId");
    return this.#call.step.run.runId;
  }

  get threadId() {
    return this.#call.step.run.threadId;
  }

  get id() {
    return this.#call.step.uniqueId;
  }

  get stepId() {
    this.#call.step.noteRead("stepId");
    return this.#call.step.id;
  }

  get context() {
    return this.#call.step.run.context;
  }

  get signal() {
    return this.#call.signal;
  }

  get emitted() {
    return this.#call.step.stream?.emittedBeforeCall ?? 0;
  }

  get emit() {
    return (chunk: unknown) => {
      const call = this.#call;
      if (call.hasEnded) return;
      call.output(() => call.step.run.report?.(call.step, { type: "chunk", chunk }));
    };
  }

  get interrupt() {
    return waiting(this.#call, questionRequest);
  }

  get sleep() {
    return waiting(this.#call, sleepRequest);
  }

  get waitFor() {
    return waiting(this.#call, noticeRequest);
  }

  get call() {
    return (key: string, graph: unknown, input: unknown) =>
      this.#call.hasEnded ? never() : this.#call.waits.graphs.call(key, graph, input);
  }

  get recall() {
    return (memory: unknown, key: unknown) => this.#call.memories.recall(memory, key);
  }

  get remember() {
    return (memory: unknown, key: unknown, delta: unknown) =>
      this.#call.memories.remember(memory, key, delta);
  }

  get spawn() {
    return (key: unknown, graph: unknown, input: unknown, options: unknown) => {
      const call = this.#call;
      const request = spawnRequest(call.step, key, graph, input, options);
      if (call.hasEnded) return never();
      if (call.step.run.waitHandler.spawning) return call.waits.children.spawn(request);
      return spawnInPlace(call.waits, call.step, graph, request);
    };
  }

  get once() {
    return (key: unknown, effect: unknown, options: unknown) => {
      const call = this.#call;
      const request = effectRequest(call.step, key, effect, options);
      return call.hasEnded ? never() : call.waits.once(request);
    };
  }
}

const waiting =
  (call: Call, check: (site: Site, subject: unknown, options: unknown) => WaitRequest) =>
  (subject: unknown, options: unknown) =>
    call.hasEnded ? never() : call.waits.waitFor(check(call.step, subject, options));

/** What a call that has ended gets: it can start nothing, and has nothing to catch. */
const never = () => new Promise<never>(() => {});

const asPlainObject = spreadable(CallContext);

export const contextOf = (call: Call): unknown => asPlainObject(new CallContext(call));
