// `push` and `[...list, item]` leave room for 16 more items, which is most of what a short list
// weighs. Each branch of a fan-out keeps several such lists.

/** A copy of `list` with one more item, and no spare room. */
export const appended = <T>(list: readonly T[], item: T): T[] =>
  // Spread first: every other way to copy a frozen list is many times slower.
  list.length === 0 ? [item] : [...list].toSpliced(list.length, 0, item);

/** `push`, for a list that mostly stays at one item and is made with its first. */
export function pushed<T>(list: T[] | undefined, item: T): T[] {
  if (!list) return [item];
  list.push(item);
  return list;
}
