import type { RecordedRecall } from "../../durable/read/recording.js";
import type { Memories } from "../../engine/index.js";
import type { RecordingIndex } from "./recording-index.js";

/**
 * A live node recalls what its step did in the recording, or in a new step what its node last did.
 * Anything else it finds in the replay's own memories.
 */
export function withRecordedRecalls(own: Memories, index: RecordingIndex): Memories {
  const used = new Set<RecordedRecall>();
  return {
    add: (step, remembered) => own.add?.(step, remembered),
    async read(step, memory, writes) {
      const all = (index.stepAt(step) ?? index.lastToRecall(step))?.recalls ?? [];
      const same = all.filter(({ name, key }) => name === memory.name && key === memory.key);
      const recall = same.find((one) => !used.has(one)) ?? same.at(-1);
      if (!recall) return own.read(step, memory, writes);
      used.add(recall);
      return recall.state;
    },
  };
}
