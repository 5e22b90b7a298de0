/** Optional packages that graphs have begun to load. That is real I/O, which virtual time cannot drive. */
const loading = new Set<Promise<unknown>>();

/** Its failure is left to whoever needs the package. */
export function loadAhead(load: Promise<unknown>): void {
  const settled: Promise<unknown> = load.catch(() => {}).then(() => loading.delete(settled));
  loading.add(settled);
}

export const whenLoaded = (): Promise<unknown> => Promise.all(loading);
