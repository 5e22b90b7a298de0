import type { MessageEdit } from "../../state/message-edits.js";
import type { StoredWrite } from "./entries.js";
import { deserializeStored, serialize } from "./serialize.js";
import { TooLarge } from "./storable.js";

type Deltas = readonly (readonly StoredWrite[])[];

/** A step's deltas with what they have in common stored once. A token takes one letter beside its text. */
interface PackedDeltas {
  /** The different writes, with the text taken out of their tokens. */
  readonly writes: StoredWrite[];
  /** For each of `writes`, the text of its tokens, joined. */
  readonly texts: string[];
  /** The different deltas: for each write, its number and then the lengths of its tokens. */
  readonly forms: number[][][];
  /** A letter for each delta, which gives the number of its form. */
  order: string;
}

interface WithDeltas {
  readonly type?: string;
  readonly deltas?: Deltas;
  readonly packed?: PackedDeltas;
}

/** Fewer deltas than this are left as they are, which is easier to read and hardly longer. */
const PACK_FROM = 4;
const FIRST_LETTER = "0".charCodeAt(0);
/** The letters end where the surrogates begin. */
const MAX_FORMS = 0xd800 - FIRST_LETTER;

const isStep = ({ type }: WithDeltas): boolean => type === "step" || type === "fork";

/** The write with another text in each of its tokens. */
function mapTokens(write: StoredWrite, change: (text: string) => string): StoredWrite {
  if (write.of !== "messages" || write.kind !== "update") return write;
  const value = (write.value as MessageEdit[]).map((edit) =>
    (edit.op === "open" || edit.op === "extend") && typeof edit.message.content === "string"
      ? { ...edit, message: { ...edit.message, content: change(edit.message.content) } }
      : edit,
  );
  return { ...write, value };
}

const hasToken = ({ of, kind, value }: StoredWrite): boolean =>
  of === "messages" &&
  kind === "update" &&
  (value as MessageEdit[]).some(({ op }) => op === "open" || op === "extend");

/** The entry to store in place of this one. Throws what `inspect` does. */
export function packTokens(entry: WithDeltas, maxBytes: number): object {
  if (!isStep(entry) || !entry.deltas || entry.deltas.length < PACK_FROM) return entry;
  const { deltas, ...rest } = entry;
  const packed = deltas.some((writes) => writes.some(hasToken)) && pack(deltas, maxBytes);
  return packed ? { ...rest, packed } : entry;
}

function pack(deltas: Deltas, maxBytes: number): PackedDeltas | undefined {
  const packed: PackedDeltas = { writes: [], texts: [], forms: [], order: "" };
  const writeNumbers = new Map<string, number>();
  const formNumbers = new Map<string, number>();
  let bytes = 0;

  const formOf = (write: StoredWrite): number[] => {
    const tokens: string[] = [];
    const blank = mapTokens(write, (text) => {
      tokens.push(text);
      return "";
    });
    const { body } = serialize(blank, maxBytes);
    if (!writeNumbers.has(body)) {
      bytes += body.length;
      if (bytes > maxBytes) throw new TooLarge();
      writeNumbers.set(body, packed.writes.length);
      packed.writes.push(blank);
    }
    const number = writeNumbers.get(body)!;
    packed.texts[number] = (packed.texts[number] ?? "") + tokens.join("");
    return [number, ...tokens.map(({ length }) => length)];
  };

  for (const writes of deltas) {
    const form = writes.map(formOf);
    const key = form.join(" ");
    if (!formNumbers.has(key)) {
      formNumbers.set(key, packed.forms.length);
      packed.forms.push(form);
    }
    if (packed.forms.length > MAX_FORMS) return undefined;
    packed.order += String.fromCharCode(FIRST_LETTER + formNumbers.get(key)!);
  }
  return packed;
}

/** The entry that `packTokens` was given. */
export function unpackTokens(entry: WithDeltas): object {
  if (!isStep(entry) || !entry.packed) return entry;
  const { packed, ...rest } = entry;
  // Each delta gets writes of its own, since a merge tells writes apart by their identity.
  const writes = packed.writes.map((write) => serialize(write));
  const offsets = writes.map(() => 0);
  const writeOf = ([number = 0, ...lengths]: number[]) =>
    mapTokens(deserializeStored(writes[number]!) as StoredWrite, () => {
      const start = offsets[number]!;
      offsets[number] = start + lengths.shift()!;
      return packed.texts[number]!.slice(start, offsets[number]);
    });
  const deltas = Array.from(packed.order, (letter) =>
    packed.forms[letter.charCodeAt(0) - FIRST_LETTER]!.map(writeOf),
  );
  return { ...rest, deltas };
}
