/** So few children are quickly gone through again. */
const FEW_CHILDREN = 50;
const LONGEST = 30_000;

/**
 * For how many milliseconds of silence a parent stays awake for its children's ends. Waking it costs
 * time in proportion to their number, and so it must not be put to rest between any two of them.
 */
export const lingerFor = (children: number): number =>
  children <= FEW_CHILDREN ? 0 : Math.min(children, LONGEST);
