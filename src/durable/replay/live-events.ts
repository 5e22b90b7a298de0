import type { GraphEvent, StepView } from "../../engine/index.js";
import { isDirective } from "../../state/directives.js";

interface Queued {
  readonly event: GraphEvent;
  isReady: boolean;
}

/**
 * Passes the engine's events on to a durable run's listeners. It holds back the run's start, a question
 * and a step's end until they are stored, so that a listener can act on them. It drops `run-end`, which
 * the run's caller gives.
 */
export class LiveEvents {
  /** The messages that steps have added text to, and not committed: their ids by step. */
  readonly streaming = new Map<string, Set<string>>();
  /** Events keep their order, so all wait behind one that is not ready. */
  private queue: Queued[] = [];
  /** The `node-end` and `route` events of each step whose entry is not stored yet. */
  private readonly uncommitted = new Map<string, GraphEvent[]>();

  constructor(
    private readonly listener: (event: GraphEvent) => void,
    /** Resolves when all that has been recorded is stored. */
    private readonly stored: () => Promise<void>,
    private isStored: boolean,
  ) {}

  receive(event: GraphEvent): void {
    if (event.type === "run-end") return;
    if (event.type === "node-end" || event.type === "route") {
      const earlier = event.type === "route" ? this.uncommitted.get(event.stepId) : undefined;
      this.uncommitted.set(event.stepId, earlier ? [...earlier, event] : [event]);
      return;
    }
    if (event.type === "delta") this.noteText(event.stepId, event.delta);
    if (event.type === "node-retry" || event.type === "node-error")
      this.streaming.delete(event.stepId);
    if (event.type !== "interrupt")
      return this.tell(event, event.type !== "run-start" || this.isStored);

    const queued = { event, isReady: false };
    this.queue.push(queued);
    // The question is recorded right after its event.
    Promise.resolve()
      .then(this.stored)
      .then(
        () => this.release(queued),
        () => {},
      );
  }

  committed({ id }: StepView): void {
    if (!this.isStored && this.queue[0]) this.release(this.queue[0]);
    this.isStored = true;
    const events = this.uncommitted.get(id) ?? [];
    this.uncommitted.delete(id);
    this.streaming.delete(id);
    for (const event of events) this.tell(event, true);
  }

  /** Tells what is left, but for questions that were never stored. */
  end(): void {
    for (const { event, isReady } of this.queue.splice(0)) {
      if (isReady || event.type !== "interrupt") this.listener(event);
    }
  }

  private tell(event: GraphEvent, isReady: boolean): void {
    if (isReady && this.queue.length === 0) this.listener(event);
    else this.queue.push({ event, isReady });
  }

  private release(queued: Queued): void {
    queued.isReady = true;
    const { queue } = this;
    let told = 0;
    // They stay in the queue meanwhile, so that an event which a listener causes comes after them.
    for (; queue[told]?.isReady; told++) this.listener(queue[told]!.event);
    if (told > 0) queue.splice(0, told);
  }

  private noteText(stepId: string, delta: object): void {
    for (const writes of Object.values(delta)) {
      for (const write of Array.isArray(writes) ? (writes as unknown[]) : []) {
        if (!isDirective(write) || write.directive !== "extendMessage") continue;
        this.streaming.set(stepId, (this.streaming.get(stepId) ?? new Set<string>()).add(write.id));
      }
    }
  }
}
