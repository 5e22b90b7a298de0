import assert from "node:assert/strict";

export function liveHeap() {
  assert(globalThis.gc, "Under a profiler, weighing the heap needs node --expose-gc.");
  // What one collection lets go of weakly, only the next one frees.
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}
