import { LEAST_FILE_LETTERS, canHash, nextBase64, sha256 } from "../../durable/format/files.js";
import { isCollection, kindOf, membersOf, withMembers } from "../../durable/format/kinds.js";
import { isPlainObject, type Values } from "../../shared/plain.js";
import { contentOf, fileKindOf, isMessageText, type FileKind } from "./recognize.js";

/** A file that a client is shown as a URL. `value` is what the state has. */
export interface LinkedFile extends FileKind {
  readonly hash: string;
  readonly value: unknown;
}

/** No write is nested this deep, though a reducer's value or a tool's JSON may be. */
const MOST_DEPTH = 520;
const NO_HOLDER: Values = {};

// These keep a value's identity, by which a change is told, and spare hashing a file again.
const withoutFiles = new WeakSet<object>();
const linkedUnder = new WeakMap<object, Map<string, object>>();
const linkedFiles = new WeakMap<object, readonly LinkedFile[]>();

/** The files whose URLs are in a list or an object that `linking` gave. */
export const filesIn = (linked: unknown): readonly LinkedFile[] =>
  linkedFiles.get(linked as object) ?? [];

/**
 * Gives the function that puts a URL in the place of each file in a value: `folder` and its hash.
 * It costs what is new in the value.
 */
export function linking(folder: string): <T extends object>(value: T) => T {
  if (!canHash()) return (value) => value;
  // The object around a file may be new each time, as a state is.
  let earlier = new Map<unknown, string>();
  let hashes = new Map<unknown, string>();

  function link(
    value: unknown,
    holder: Values,
    key: string,
    files: LinkedFile[],
    depth: number,
  ): unknown {
    if (typeof value === "string") {
      if (value.length < LEAST_FILE_LETTERS || isMessageText(holder, key)) return value;
      if (holder.role === "tool" && /^["[{]/.test(value)) return inJson(value, files, depth);
    } else if (typeof value !== "object" || value === null || withoutFiles.has(value)) {
      return value;
    } else if (isCollection(kindOf(value))) {
      const linked = within(value, depth);
      for (const file of filesIn(linked)) files.push(file);
      return linked;
    }
    const kind = fileKindOf(value, holder, key);
    if (!kind) return value;
    const hash = hashes.get(value) ?? earlier.get(value) ?? sha256(contentOf(value));
    hashes.set(value, hash);
    files.push({ ...kind, hash, value });
    return folder + hash;
  }

  /** A tool's result is kept as JSON text. */
  function inJson(text: string, files: LinkedFile[], depth: number): string {
    const value = nextBase64(text) && parsed(text);
    const linked = link(value, NO_HOLDER, "", files, depth);
    return linked === value ? text : JSON.stringify(linked);
  }

  function within(collection: object, depth: number): object {
    const known = linkedUnder.get(collection)?.get(folder);
    if (known || depth > MOST_DEPTH) return known ?? collection;
    const files: LinkedFile[] = [];
    const members = isPlainObject(collection)
      ? Object.entries(collection).map(([key, member]) => [
          key,
          link(member, collection, key, files, depth + 1),
        ])
      : membersOf(collection).map((member) => link(member, NO_HOLDER, "", files, depth + 1));
    if (files.length === 0) {
      withoutFiles.add(collection);
      return collection;
    }
    const linked = withMembers(collection, members) as object;
    linkedFiles.set(linked, files);
    linkedUnder.set(collection, (linkedUnder.get(collection) ?? new Map()).set(folder, linked));
    return linked;
  }

  return <T extends object>(value: T) => {
    earlier = hashes;
    hashes = new Map();
    return within(value, 0) as T;
  };
}

function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
