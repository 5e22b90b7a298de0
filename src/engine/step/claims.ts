import { deepEqual } from "../../shared/content.js";
import type { Step } from "../model/step.js";
import type { EffectResult, Wait } from "../model/wait.js";
import type { WaitRequest } from "./wait-request.js";

const isKeylessQuestion = ({ kind, key }: WaitRequest): boolean =>
  kind === "question" && key === undefined;

/** Says which of a step's earlier waits each call of an attempt stands for. None goes to two calls. */
export class Claims {
  private readonly inRecovery: boolean;
  private readonly unclaimed: Set<Wait>;
  private questions = 0;
  private readonly counts = { question: 0, other: 0 };

  constructor(private readonly step: Step) {
    this.inRecovery = step.recovery !== undefined;
    this.unclaimed = new Set(
      [...step.memory.waits.values()].filter(
        ({ kind, inRecovery }) => kind !== "breakpoint" && inRecovery === this.inRecovery,
      ),
    );
  }

  /** A question's place among those of the attempt. */
  positionOf({ kind }: WaitRequest): number | undefined {
    return kind === "question" ? ++this.questions : undefined;
  }

  /** The first earlier wait that is the same in all but its time. */
  byContent({ kind, key, name, value }: WaitRequest): Wait | undefined {
    return this.claim(
      (wait) =>
        wait.kind === kind &&
        wait.key === key &&
        wait.name === name &&
        deepEqual(wait.value, value),
    );
  }

  /** Whether `byPosition` may find a wait for it, once the other calls have had theirs. */
  mayFallBack(request: WaitRequest): boolean {
    return isKeylessQuestion(request) && [...this.unclaimed].some(isKeylessQuestion);
  }

  byPosition(position: number | undefined): Wait | undefined {
    return this.claim((wait) => isKeylessQuestion(wait) && wait.position === position);
  }

  newWait({ schema, ...request }: WaitRequest, position: number | undefined): Wait {
    const { step, inRecovery, counts } = this;
    const prefix = `${step.id}-${inRecovery ? "e" : ""}`;
    const nextId = () =>
      request.kind === "question"
        ? `${prefix}${++counts.question}${step.run.questionSuffix}`
        : `${prefix}w${++counts.other}`;
    let id = nextId();
    while (step.memory.waits.has(id)) id = nextId();
    return { ...request, id, inRecovery, position };
  }

  /** An effect is not run again, so the calls within it are not made. */
  skip({ interrupts, waits }: EffectResult): void {
    const first = this.questions + 1;
    this.questions += interrupts;
    for (const wait of this.unclaimed) {
      const { id, position = 0 } = wait;
      const isWithin = waits?.includes(id) ?? (position >= first && position <= this.questions);
      if (isWithin) this.unclaimed.delete(wait);
    }
  }

  /** Whether a wait that ended before this place in the order has no call yet. */
  lacksCallBefore(order: number): boolean {
    const { settled } = this.step.memory;
    return [...this.unclaimed].some(({ id }) => (settled.get(id)?.order ?? Infinity) < order);
  }

  private claim(fits: (wait: Wait) => boolean): Wait | undefined {
    for (const wait of this.unclaimed) if (fits(wait) && this.unclaimed.delete(wait)) return wait;
    return undefined;
  }
}
