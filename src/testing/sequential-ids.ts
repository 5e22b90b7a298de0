/**
 * A `newId` that counts: `id-1`, `id-2` and so on. Each call starts a new count.
 *
 * @example
 * await graph.run(input, { newId: sequentialIds() });
 */
export function sequentialIds(prefix = "id"): () => string {
  let count = 0;
  return () => `${prefix}-${++count}`;
}
