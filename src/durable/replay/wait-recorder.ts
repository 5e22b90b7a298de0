import { toJSONSchema } from "zod/mini";
import {
  misfit,
  type EffectEnding,
  type EffectResult,
  type Notice,
  type Parking,
  type Settlement,
  type Spawning,
  type StepView,
  type Wait,
  type WaitHandler,
} from "../../engine/index.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import type { ZodSchema } from "../../state/schema.js";
import {
  defined,
  type CallEntry,
  type FailedOnceEntry,
  type InterruptEntry,
  type RefusalEntry,
  type WaitEntry,
} from "../format/entries.js";
import { storeError } from "../format/stored-error.js";
import { failureOf } from "../journal/step-record.js";
import type { Committer } from "./committer.js";
import { ownerAt, stepsAround, toolResultAt } from "./record-step.js";

/** The run's inbox, as far as its waits need it. */
export interface StoredInbox {
  catchUp(): Promise<void>;
  /** Notes that a notice is used up. Gives its position in the inbox. */
  use(notice: Notice): number;
}

/** The waits of a durable run: each is stored, and a step that can only wait is parked. */
export class WaitRecorder implements WaitHandler {
  constructor(
    private readonly committer: Committer,
    private readonly inbox: StoredInbox,
    private readonly onRefusal: (wait: Wait, error: GraphError) => void,
    readonly parking: Parking,
    readonly spawning: Spawning,
  ) {}

  open(step: StepView, wait: Wait, schema?: ZodSchema): void {
    const { committer } = this;
    const { id, key, until, name, value, position, changes, detour, child, failures } = wait;
    const known = committer.index.isOpen(id) && committer.index.waitOf(id);
    if (known && known.until === until) return;
    const began = until === undefined ? undefined : wait.began;
    const place = { ...committer.stamp(step), within: stepsAround(step) };
    const common = { ...place, id, key, began, until, detour };
    const entry =
      wait.kind === "question"
        ? defined<InterruptEntry>({
            type: "interrupt",
            ...common,
            value,
            position,
            changes,
            schema: schema && formOf(schema),
          })
        : defined<WaitEntry>({ type: "wait", ...common, name, child, failures });
    void committer.commit(entry, () => ownerAt(step, "The interrupt of", [["value", value]]));
  }

  settle(
    step: StepView,
    { id }: Wait,
    { byTime, value }: Settlement,
    notice?: Notice,
  ): Promise<void> {
    const how = byTime ? { byTime } : notice && { value, message: this.inbox.use(notice) };
    const entry = { type: "settle", at: Date.now(), step: step.id, id, ...how } as const;
    return this.committer.commit(entry, () => ownerAt(step, "The notice of", [["value", value]]));
  }

  refuse(step: StepView, wait: Wait, reason: string, notice?: Notice): void {
    const message = notice && this.inbox.use(notice);
    const entry = defined<RefusalEntry>({
      type: "refusal",
      at: Date.now(),
      step: step.id,
      id: wait.id,
      reason,
      message,
    });
    void this.committer.commit(entry, () => ownerAt(step, "The refusal of", []));
    this.onRefusal(wait, misfit(step, wait, reason));
  }

  intend(step: StepView, key: string): Promise<void> {
    const entry = { type: "intent", step: step.id, key } as const;
    return this.committer.commit(entry, () => ownerAt(step, "The key of once() in", []));
  }

  dropIntent(step: StepView, key: string): void {
    const entry = { type: "intent", step: step.id, key, dropped: true } as const;
    void this.committer.commit(entry, () => ownerAt(step, "The key of once() in", []));
  }

  keep(step: StepView, key: string, result: EffectResult): Promise<void> {
    const what = toolResultAt(step) ?? "The result of once() in";
    const owner = () => ownerAt(step, what, [[key, result.value]]);
    return this.committer.commit({ type: "once", step: step.id, key, ...result }, owner);
  }

  keepFailure(step: StepView, key: string, ending: EffectEnding, error: unknown) {
    const entry = defined<FailedOnceEntry>({
      type: "once",
      step: step.id,
      key,
      ...ending,
      error: storeError(error),
      within: stepsAround(step),
    });
    const stored = this.committer.commit(entry, () => ownerAt(step, "The error of once() in", []));
    return { failure: failureOf(entry), stored };
  }

  endCall(step: StepView, id: string, state: Values | undefined): Promise<void> {
    const entry = defined<CallEntry>({ type: "call", at: Date.now(), step: step.id, id, state });
    const owner = () => ownerAt(step, "The result of call() in", Object.entries(state ?? {}));
    return this.committer.commit(entry, owner);
  }

  catchUp(): Promise<void> {
    return this.inbox.catchUp();
  }
}

/** The JSON Schema of what a person may enter. What JSON Schema cannot say, it allows. */
function formOf(schema: ZodSchema): Values | undefined {
  try {
    return JSON.parse(
      JSON.stringify(toJSONSchema(schema, { io: "input", unrepresentable: "any" })),
    ) as Values;
  } catch {
    // It only helps to draw a form. The answer is checked by the schema itself.
    return {};
  }
}
