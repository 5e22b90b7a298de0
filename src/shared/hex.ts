const BYTES = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, "0"));

/** A 32-bit word as eight digits. `toString(16)` takes ten times as long for one that is so large. */
export const hex = (word: number): string =>
  BYTES[word >>> 24]! +
  BYTES[(word >>> 16) & 255]! +
  BYTES[(word >>> 8) & 255]! +
  BYTES[word & 255]!;
