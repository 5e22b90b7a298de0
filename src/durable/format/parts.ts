import { damaged } from "../errors.js";
import { decode, encode } from "./codec.js";
import type { PartEntry } from "./entries.js";
import { holdsFile } from "./files.js";
import {
  bytesOf,
  classOfBytes,
  fromBytes,
  isCollection,
  kindOf,
  membersOf,
  withMembers,
} from "./kinds.js";
import { TooLarge, hasSymbolKey } from "./storable.js";

// An entry that is too long or too deep for one text is stored as several parts, which hold the
// moves of a stack machine that builds it. Only the last text, which is short, makes them count.

/** About the most characters or bytes of a value that go into one part. A file is not cut. */
export const PART_SIZE = 4 * 2 ** 20;
/** A value in a part is nested about this deep at most. */
const PART_DEPTH = 200;
/** About what a number takes, or the punctuation around a value. */
const OVERHEAD = 16;

/**
 * `[value]` puts a value on the stack. `[like, count]` takes that many off, and puts on one that is
 * made of them. `like` is an empty value of its kind, or the name of a class of bytes.
 */
type Move = readonly [value: unknown] | readonly [like: unknown, count: number];

interface StoredPart extends PartEntry {
  readonly moves: readonly Move[];
}

/** Stands for the entry that the `count` parts before it make. */
interface Closing {
  readonly type: "parts";
  readonly count: number;
}

const PART: PartEntry = Object.freeze({ type: "part" });

/**
 * An entry of any size and depth, as texts that must be stored in a row. They may go in several
 * commits. Throws what `inspect` does.
 */
export function encodeInParts(entry: object, maxBytes = Infinity): string[] {
  try {
    return [encode(entry, Math.min(maxBytes, PART_SIZE))];
  } catch (error) {
    // An entry that is too deep may fit in parts. Any other fault is met again below.
    if (error instanceof TooLarge && maxBytes <= PART_SIZE) throw error;
  }
  const texts: string[] = [];
  let bytes = 0;
  for (const part of partsOf(entry)) {
    texts.push(encode(part));
    bytes += texts.at(-1)!.length;
    if (bytes > maxBytes) throw new TooLarge();
  }
  return [...texts, encode({ type: "parts", count: texts.length } satisfies Closing)];
}

/** About how much a value takes; `Infinity` as soon as it is known not to fit in a part. */
function sizeOf(value: unknown, depth = 0): number {
  if (typeof value === "string") return value.length + OVERHEAD;
  const kind = kindOf(value);
  if (kind === "bytes") return bytesOf(value).length + OVERHEAD;
  if (!isCollection(kind)) return OVERHEAD;
  if (depth > PART_DEPTH) return Infinity;
  let size = OVERHEAD;
  for (const member of Array.isArray(value) ? value : membersOf(value)) {
    size += sizeOf(member, depth + 1);
    if (size > PART_SIZE) return Infinity;
  }
  return size;
}

function* partsOf(entry: object): Generator<StoredPart> {
  let moves: Move[] = [];
  let filled = 0;
  for (const [move, size] of movesOf(entry)) {
    if (filled + size > PART_SIZE) {
      yield { ...PART, moves };
      moves = [];
      filled = 0;
    }
    moves.push(move);
    filled += size;
  }
  yield { ...PART, moves };
}

/** Walks with a list in place of recursion, since a reducer can nest a state without limit. */
function* movesOf(entry: object): Generator<[Move, size: number]> {
  const open = [piecesOf(entry)];
  const ancestors = new Set<unknown>([entry]);
  for (let top = open.at(-1); top; top = open.at(-1)) {
    if (top.next === top.pieces.length) {
      ancestors.delete(open.pop()!.value);
      yield [[top.like, top.pieces.length], OVERHEAD];
      continue;
    }
    const piece = top.pieces[top.next++];
    const size = sizeOf(piece);
    if (size <= PART_SIZE + OVERHEAD || holdsFile(piece)) yield [[piece], size];
    else if (ancestors.has(piece)) throw new Error("the value is cyclic.");
    else {
      ancestors.add(piece);
      open.push(piecesOf(piece));
    }
  }
}

/** A value that is too large for a part, cut up. `next` is the piece that is to be stored next. */
function piecesOf(value: unknown) {
  if (typeof value !== "string" && kindOf(value) !== "bytes") {
    if (hasSymbolKey(value as object)) throw new Error("an object has a symbol key.");
    return { value, pieces: membersOf(value), like: withMembers(value, []), next: 0 };
  }
  const whole = typeof value === "string" ? value : bytesOf(value);
  const pieces = Array.from({ length: Math.ceil(whole.length / PART_SIZE) }, (_, at) =>
    whole.slice(at * PART_SIZE, (at + 1) * PART_SIZE),
  );
  return { value, pieces, like: typeof value === "string" ? "" : classOfBytes(value), next: 0 };
}

function joined(like: unknown, pieces: unknown[]): unknown {
  if (typeof like !== "string") return withMembers(like, pieces);
  if (like === "") return pieces.join("");
  const slices = pieces as Uint8Array[];
  const bytes = new Uint8Array(slices.reduce((sum, { length }) => sum + length, 0));
  let offset = 0;
  for (const slice of slices) {
    bytes.set(slice, offset);
    offset += slice.length;
  }
  return fromBytes(like, bytes.buffer);
}

/** A journal or a thread's log, as `decodeAll` needs it. */
export interface Source {
  /** Names the entry at a position in an error. */
  where(position: number): string;
  /** The texts from one position up to, and without, another. */
  read(from: number, to: number): Promise<readonly string[]>;
}

/**
 * An entry for each of the texts, which begin at the position `from`. An entry in parts takes the
 * place of its last text, and the others give an empty `part`.
 */
export async function decodeAll<T>(
  texts: readonly string[],
  from: number,
  source: Source,
): Promise<(T | PartEntry)[]> {
  const decodeFrom = (some: readonly string[], first: number) =>
    some.map((text, at) => decode<StoredPart | Closing>(text, () => source.where(first + at)));
  const stored = decodeFrom(texts, from);
  const entries = stored.map((entry) => (entry.type === "part" ? PART : (entry as T)));
  for (const [at, entry] of stored.entries()) {
    if (entry.type !== "parts") continue;
    const first = from + at - entry.count;
    const earlier = first >= 0 && first < from ? await source.read(first, from) : [];
    const parts = [...decodeFrom(earlier, first), ...stored.slice(Math.max(first - from, 0), at)];
    const stack = parts.length === entry.count ? assemble(parts) : [];
    if (stack.length !== 1) throw damaged(source.where(from + at));
    entries[at] = stack[0] as T;
  }
  return entries;
}

function assemble(parts: readonly (StoredPart | Closing)[]): unknown[] {
  const stack: unknown[] = [];
  for (const part of parts) {
    if (part.type !== "part") return [];
    for (const [value, count] of part.moves) {
      if (count === undefined) stack.push(value);
      else if (count > stack.length) return [];
      else stack.push(joined(value, stack.splice(stack.length - count)));
    }
  }
  return stack;
}
