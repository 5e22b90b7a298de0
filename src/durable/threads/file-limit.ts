import { GraphError } from "../../shared/graph-error.js";
import { isFileBytes } from "../format/files.js";
import { bytesOf, isCollection, kindOf, membersOf } from "../format/kinds.js";

/** What a data URL or a buffer takes in an entry. */
function fileSizeOf(value: unknown): number {
  if (typeof value === "string") return value.startsWith("data:") ? value.length : 0;
  return isFileBytes(value) ? (bytesOf(value).length / 3) * 4 : 0;
}

/** An update of a thread may have any size, but no file that a step could not write. */
export function checkFileSizes(update: unknown, maxStepBytes: number): void {
  // A Set visits what is added to it meanwhile, and each part once.
  const parts = new Set([update]);
  for (const part of parts) {
    if (fileSizeOf(part) > maxStepBytes) {
      const message = `The update cannot be stored: a file in it takes more than maxStepBytes (${maxStepBytes}). Store it elsewhere and write a reference to it, or raise the option.`;
      throw new GraphError("UNSTORABLE_VALUE", message);
    }
    if (isCollection(kindOf(part))) for (const member of membersOf(part)) parts.add(member);
  }
}
