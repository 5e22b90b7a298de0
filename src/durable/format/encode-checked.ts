import { BadWrite } from "../../state/bad-write.js";
import { GraphError } from "../../shared/graph-error.js";
import { encode } from "./codec.js";
import { encodeInParts } from "./parts.js";
import { TooLarge, inspect } from "./storable.js";

export const DEFAULT_MAX_STEP_BYTES = 64 * 1024 * 1024;

/** How to speak of an entry that cannot be stored. */
export interface Owner {
  /** Such as `The input`. */
  readonly what: string;
  /** The user's values in the entry, each by the name that its path begins with. */
  readonly parts: Iterable<readonly [string, unknown]>;
  readonly node?: string;
  readonly path?: readonly string[];
}

/** An entry as text, or `UNSTORABLE_VALUE` with the path that the user knows the value by. */
export function encodeChecked(entry: object, maxBytes: number, ownerOf: () => Owner): string {
  return checked(() => encode(entry, maxBytes), maxBytes, ownerOf);
}

/** As `encodeChecked`, for an entry of any size and depth: the texts that `encodeInParts` gives. */
export function encodeCheckedInParts(
  entryOf: () => object,
  maxBytes: number,
  ownerOf: () => Owner,
): string[] {
  return checked(() => encodeInParts(entryOf(), maxBytes), maxBytes, ownerOf);
}

function checked<T>(encodeIt: () => T, maxBytes: number, ownerOf: () => Owner): T {
  try {
    return encodeIt();
  } catch (error) {
    const { what, parts, ...site } = ownerOf();
    const why =
      error instanceof TooLarge
        ? `it takes more than maxStepBytes (${maxBytes}). Store large data elsewhere and write a ` +
          "reference to it, or raise the option."
        : (faultIn(parts) ?? (error as Error)).message;
    throw new GraphError("UNSTORABLE_VALUE", `${what} cannot be stored: ${why}`, site);
  }
}

function faultIn(parts: Owner["parts"]): BadWrite | undefined {
  for (const [name, value] of parts) {
    try {
      inspect(value);
    } catch (error) {
      return BadWrite.under(name, error);
    }
  }
  return undefined;
}
