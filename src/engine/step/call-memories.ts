import type { Values } from "../../shared/plain.js";
import { BadWrite } from "../../state/bad-write.js";
import { memoryId, memoryRef, memoryText, type MemoryRef } from "../../state/define-memory.js";
import { parseMemoryDelta, type KindedWrite } from "../../state/memory-writes.js";
import { sealNewParts } from "../../state/seal.js";
import { raise, refusedByMemory } from "../model/failures.js";
import { shapes, type Recall, type Remembered } from "../model/remembered.js";
import type { Effects } from "./once.js";
import type { ParkableAttempt } from "./parkable-attempt.js";
import { refusal } from "./wait-request.js";

interface Owner extends ParkableAttempt {
  readonly caller: "node" | "middleware";
  readonly hasEnded: boolean;
  /** Absent until the call has used one, or waited. */
  readonly effects: Effects | undefined;
}

/** The `recall`s and `remember`s of one call of user code. */
export class CallMemories {
  readonly remembered: Remembered[] = [];
  /** Each memory as it was last recalled, so that a write which hands it back is noticed. */
  private readonly seen = new Map<string, Values>();
  /** How many recalls have been made at each place, since the last delta left. */
  private readonly counts = new Map<string, number>();
  private countedAfter = 0;

  constructor(private readonly owner: Owner) {}

  recall(definition: unknown, key: unknown): Promise<Values> {
    const { owner } = this;
    const { step } = owner;
    const memory = memoryRef("recall", definition, key, (why) => refusal(step, why));
    return new Promise((resolve, reject) => {
      if (owner.hasEnded) return;
      const give = ({ state }: Recall) => {
        // A deploy may have added a field since the journal was written.
        const whole = sealNewParts({ ...memory.shape.start, ...state });
        this.seen.set(memoryId(memory), whole);
        resolve(whole);
      };
      const { emitted: after = 0, emittedBeforeCall = 0 } = step.stream ?? {};
      const place = this.placeOf(memory, after);
      const known = step.log.recalls.find(place, after, after === emittedBeforeCall);
      if (known) return give(known);
      const keep = (state: Values) => {
        if (owner.hasEnded) return;
        const { name, key } = memory;
        const recall = { name, key, state, place, ...(after > 0 && { after }) };
        this.keep(recall);
        give(recall);
      };
      step.run.memories
        .read(step, memory, this.ownWrites(memory))
        .then((state) => owner.whenUnparked(() => keep(state)), reject);
    });
  }

  remember(definition: unknown, key: unknown, delta: unknown): void {
    const { step } = this.owner;
    const memory = memoryRef("remember", definition, key, (why) => refusal(step, why));
    const writes = this.parse(memory, delta);
    if (writes.length === 0) return;
    const after = step.stream?.emitted;
    const remembered = { name: memory.name, key: memory.key, writes, ...(after && { after }) };
    shapes.set(remembered, memory.shape);
    this.add(remembered);
  }

  /** Gives the function that takes back all that is remembered from now on. */
  mark(): () => void {
    const { owner, remembered } = this;
    const from = remembered.length;
    return () =>
      owner.whenUnparked(() => {
        const taken = remembered.splice(from);
        owner.effects?.forgetRemembered(new Set(taken));
      });
  }

  /** An effect that is not run again had remembered this. It may have left with a delta since. */
  again(remembered: Remembered): void {
    const { after = 0 } = remembered;
    if (after >= (this.owner.step.stream?.emitted ?? 0)) this.add(remembered);
  }

  private add(remembered: Remembered): void {
    const { owner } = this;
    owner.effects?.noteRemembered(remembered);
    if (owner.hasEnded) return;
    owner.whenUnparked(() => {
      this.remembered.push(remembered);
      owner.step.openNotebook().open(this.remembered);
    });
  }

  private parse(memory: MemoryRef, delta: unknown): KindedWrite[] {
    const { step } = this.owner;
    const author = { node: step.node.name, newId: step.run.author.newId };
    try {
      return parseMemoryDelta(memory.shape, delta, author, this.seen.get(memoryId(memory)));
    } catch (error) {
      throw error instanceof BadWrite
        ? raise(refusedByMemory(step, memoryText(memory), error))
        : error;
    }
  }

  private keep(recall: Recall): void {
    const { step } = this.owner;
    step.log.recalls.add(recall);
    for (const interceptor of step.run.interceptors) interceptor.recall?.(step, recall);
  }

  /** An effect that is not run again makes no recalls, so those within it are counted apart. */
  private placeOf({ name, key }: MemoryRef, after: number): string {
    const { caller, effects } = this.owner;
    if (after !== this.countedAfter) this.counts.clear();
    this.countedAfter = after;
    const where = JSON.stringify([caller, name, key, ...(effects?.keysAround ?? [])]);
    const count = (this.counts.get(where) ?? 0) + 1;
    this.counts.set(where, count);
    return `${count}${where}`;
  }

  private ownWrites(memory: MemoryRef): KindedWrite[] {
    const all = this.owner.step.notebook?.all ?? [];
    const id = memoryId(memory);
    return all.flatMap((remembered) => (memoryId(remembered) === id ? remembered.writes : []));
  }
}
