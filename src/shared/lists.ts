// `push` and `[...list, item]` leave room for 16 more items, which is most of what a short list
// weighs. Each branch of a fan-out and each node of a plan keeps several such lists.

/** From this length on, a second copy costs more than the spare room that it would save. */
const LONG = 16;

/** A copy of `list` with one more item. */
export function appended<T>(list: readonly T[], item: T): T[] {
  if (list.length === 0) return [item];
  // Spread first: every other way to copy a frozen list is many times slower.
  return list.length < LONG ? [...list].toSpliced(list.length, 0, item) : [...list, item];
}

/** `push`, for a list that mostly stays at one item and is made with its first. */
export function pushed<T>(list: T[] | undefined, item: T): T[] {
  if (!list?.length) return [item];
  list.push(item);
  return list;
}
