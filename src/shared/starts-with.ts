/** Slicing and comparing is many times faster than `String.startsWith` on a long text. */
export const startsWith = (text: string, start: string): boolean =>
  text.slice(0, start.length) === start;
