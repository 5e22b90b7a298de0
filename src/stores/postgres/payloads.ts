// A payload of NOTIFY has fewer than 8,000 bytes, so a batch of messages travels as JSON in pieces.
// Each piece says how many follow it, which also keeps Postgres from dropping one as a duplicate.

export type Message = readonly [topic: string, text: string];

const PIECE_BYTES = 7_900;

const isInsideCharacter = (byte: number | undefined): boolean => ((byte ?? 0) & 0xc0) === 0x80;

export function toPayloads(batch: readonly Message[]): string[] {
  const json = Buffer.from(JSON.stringify(batch));
  const pieces: string[] = [];
  for (let from = 0; from < json.length;) {
    let to = from + PIECE_BYTES;
    while (isInsideCharacter(json[to])) to--;
    pieces.push(json.toString("utf8", from, to));
    from = to;
  }
  return pieces.map((piece, place) => `${pieces.length - place - 1} ${piece}`);
}

const isMessage = (value: unknown): value is Message =>
  Array.isArray(value) && typeof value[0] === "string" && typeof value[1] === "string";

/** Gives a function that takes each payload, and gives a batch for its last. It skips what is no batch. */
export function payloadReader(): (payload: string) => Message[] {
  let pieces: string[] = [];
  return (payload) => {
    const [head, following] = /^(\d+) /.exec(payload) ?? [];
    if (head === undefined) return [];
    pieces.push(payload.slice(head.length));
    if (following !== "0") return [];
    const complete = pieces;
    pieces = [];
    try {
      return (JSON.parse(complete.join("")) as unknown[]).filter(isMessage);
    } catch {
      return [];
    }
  };
}
