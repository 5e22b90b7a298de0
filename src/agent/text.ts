/** A small hash, which is not cryptographic. */
export function hashOf(text: string, seed = 0): number {
  let hash = seed;
  for (let at = 0; at < text.length; at++) hash = (Math.imul(hash, 31) + text.charCodeAt(at)) | 0;
  return hash >>> 0;
}

/** The place, or the one after it if it is within a character. Providers refuse half of one. */
export function boundaryAt(text: string, at: number): number {
  if (at >= text.length) return text.length;
  return at > 0 && text.codePointAt(at - 1)! > 0xffff ? at + 1 : at;
}
