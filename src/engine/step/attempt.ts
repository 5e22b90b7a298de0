import { Subject } from "rxjs";
import { isSubgraph } from "../../plan/plan.js";
import type { GraphError, GraphErrorCode } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { spreadable } from "../../shared/spreadable.js";
import { failure, raise, siteText } from "../model/failures.js";
import { CONTROLS, type Attempt, type AttemptControls } from "../model/middleware.js";
import type { Step } from "../model/step.js";
import { SharedPlaces } from "../rx/shared-places.js";
import type { Call } from "./call.js";

/** Each part is made when it is first asked for, which for most attempts is never. */
class Controls implements AttemptControls {
  #places: SharedPlaces | undefined;
  #suspended$: Subject<boolean> | undefined;
  #waited$: Subject<void> | undefined;

  constructor(private readonly step: Step) {}

  get node() {
    return this.step.node;
  }

  get arrival() {
    return this.step.arrival;
  }

  get isParking() {
    return this.step.isParking;
  }

  get isDraining() {
    return this.step.run.activity?.isDraining === true;
  }

  get process() {
    return this.step.run.process;
  }

  get emitted() {
    return this.step.stream?.emitted ?? 0;
  }

  get newId() {
    return this.step.run.author.newId;
  }

  get places() {
    const { trampoline, held$ } = this.step.run;
    return (this.#places ??= new SharedPlaces(trampoline, held$));
  }

  get suspended$() {
    return (this.#suspended$ ??= new Subject());
  }

  get waited$() {
    return (this.#waited$ ??= new Subject());
  }

  failure(code: GraphErrorCode, message: (node: string) => string): GraphError {
    return raise(failure(code, message(siteText(this.step)), this.step));
  }

  holdBack(): () => void {
    const { step } = this;
    let isHeld = true;
    step.become("delayed");
    return () => {
      if (isHeld && step.status === "delayed") step.become("working");
      isHeld = false;
    };
  }

  lifetime() {
    return this.step.run.lifetime();
  }
}

class LiveAttempt implements Attempt {
  readonly attempt: number;
  readonly #call: Call;
  readonly #controls: AttemptControls;

  constructor(
    call: Call,
    readonly state: Values,
  ) {
    this.attempt = call.step.attempt;
    this.#call = call;
    this.#controls = new Controls(call.step);
  }

  get node() {
    return this.#call.step.node.name;
  }

  get path() {
    return this.#call.step.path;
  }

  get runId() {
    return this.#call.step.run.runId;
  }

  get threadId() {
    return this.#call.step.run.threadId;
  }

  get stepId() {
    return this.#call.step.id;
  }

  get context() {
    return this.#call.step.run.context;
  }

  get metadata() {
    return this.#call.step.run.metadata;
  }

  get isSubgraph() {
    return isSubgraph(this.#call.step.node.body);
  }

  get compensates() {
    return this.#call.step.compensates;
  }

  get signal() {
    return this.#call.signal;
  }

  get suspended$() {
    return this.#controls.suspended$.asObservable();
  }

  get recall() {
    return (memory: unknown, key: unknown) =>
      this.#call.memories.recall(memory, key) as Promise<never>;
  }

  get remember() {
    return (memory: unknown, key: unknown, delta: unknown) =>
      this.#call.memories.remember(memory, key, delta);
  }

  get [CONTROLS]() {
    return this.#controls;
  }
}

const asPlainObject = spreadable(LiveAttempt);

/** What middleware sees of an attempt. */
export const attemptOf = (call: Call): Attempt =>
  asPlainObject(new LiveAttempt(call, call.step.view));
