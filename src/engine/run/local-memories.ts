import type { Values } from "../../shared/plain.js";
import { memoryId, memoryText, type MemoryRef } from "../../state/define-memory.js";
import { condenseDeclared, valuesOf, type KindedWrite } from "../../state/memory-writes.js";
import { refusedByMemory } from "../model/failures.js";
import type { Memories, StepView } from "../model/port.js";
import { byMemory, type Remembered } from "../model/remembered.js";

type Table = Map<string, readonly KindedWrite[]>;

/** A registered symbol, so that the CommonJS and the ESM build have the same memories. */
const OF_THE_PROCESS = Symbol.for("rxfabric.memories");

/** A plain run's way to memories that no store keeps. With no `table`, it has its own. */
export class LocalMemories implements Memories {
  /** The steps that have remembered, of those that the retry of a step around them would repeat. */
  private readonly counted = new Set<string>();

  static ofTheProcess(): LocalMemories {
    const holder = globalThis as { [OF_THE_PROCESS]?: Table };
    return new LocalMemories((holder[OF_THE_PROCESS] ??= new Map() as Table));
  }

  constructor(private readonly table: Table = new Map()) {}

  async read(_step: StepView, memory: MemoryRef, own: readonly KindedWrite[]): Promise<Values> {
    const { shape } = memory;
    const writes = [...(this.table.get(memoryId(memory)) ?? []), ...own];
    return { ...shape.start, ...valuesOf(condenseDeclared(writes, shape), shape) };
  }

  add(step: StepView, remembered: readonly Remembered[]): void {
    if (this.counted.has(step.id)) return;
    const changed = byMemory(remembered).map((change) => {
      const id = memoryId(change);
      const after = condenseDeclared(
        [...(this.table.get(id) ?? []), ...change.writes],
        change.shape,
      );
      const [refusal] = after.refused.values();
      if (refusal) throw refusedByMemory(step, memoryText(change), refusal);
      return [id, after.writes] as const;
    });
    for (const [id, writes] of changed) this.table.set(id, writes);
    if (step.parent) this.counted.add(step.id);
  }
}
