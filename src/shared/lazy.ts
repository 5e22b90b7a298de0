/**
 * Makes a value when it is first asked for. Mark a top-level call as pure, and a bundler leaves out
 * all that `make` needs if nothing asks.
 */
export function lazy<T extends object>(make: () => T): () => T {
  let value: T | undefined;
  return () => (value ??= make());
}
