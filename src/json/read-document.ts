import { GraphError } from "../shared/graph-error.js";
import { isPlainObject, type Values } from "../shared/plain.js";
import { messageOf, sketch } from "../shared/wording.js";

const MAX_LENGTH = 16 * 2 ** 20;
const MAX_VALUES = 1_000_000;
/** Our own documents are 5 deep. EvoFabric's also hold each node's settings, which are not read. */
const MAX_DEPTH = 100;

const tooLarge = (what: string) =>
  new GraphError("LIMIT_EXCEEDED", `The graph's JSON ${what}. Move parts of it into subgraphs.`);

/** Text, a file's bytes or a parsed value, as an object within the limits. */
export function readDocument(given: unknown): Values {
  const isEncoded = typeof given === "string" || given instanceof Uint8Array;
  if (isEncoded && given.length > MAX_LENGTH) throw tooLarge("is longer than 16 MiB");
  const text = given instanceof Uint8Array ? new TextDecoder().decode(given) : given;
  const document = typeof text === "string" ? parse(text.replace(/^\uFEFF/, "")) : text;
  if (!isPlainObject(document)) {
    const message = `A graph's JSON is an object with state, nodes and edges, but got ${sketch(document)}.`;
    throw new GraphError("INVALID_GRAPH", message);
  }
  checkSize(document);
  return document;
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    const position = /position (\d+)$/.exec(messageOf(cause))?.[1];
    const line = position ? ` (line ${text.slice(0, Number(position)).split("\n").length})` : "";
    const message = `The graph is not JSON: ${messageOf(cause)}${line}. Pass the file's contents, in UTF-8.`;
    throw new GraphError("INVALID_GRAPH", message, { cause });
  }
}

function checkSize(document: Values): void {
  let count = 0;
  let level: object[] = [document];
  for (let depth = 1; level.length > 0; depth++) {
    if (depth > MAX_DEPTH) throw tooLarge(`is nested more than ${MAX_DEPTH} deep`);
    level = level.flatMap((container) => {
      const values: unknown[] = Array.isArray(container) ? container : Object.values(container);
      count += values.length;
      if (count > MAX_VALUES) throw tooLarge(`has more than ${MAX_VALUES} values`);
      return values.filter((value) => typeof value === "object" && value !== null);
    });
  }
}
