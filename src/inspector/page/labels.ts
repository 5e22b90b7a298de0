import type { Labels } from "../protocol/values.js";

/** A comma ends a value only before another key. In double quotes, a value may hold anything. */
const LABEL =
  /("(?:[^"\\]|\\.)*"|[^,=]+)=(\s*"(?:[^"\\]|\\.)*"\s*(?=,|$)|.*?(?=,[^,=]+=|,?\s*$))/gs;

function unquoted(text: string): string {
  try {
    return /^".*"$/s.test(text) ? (JSON.parse(text) as string) : text;
  } catch {
    return text;
  }
}

/** `urgent, user=7, name=Smith, Jo` as the words before the first label, and the labels. */
export function parseSearch(text: string): { words: string[]; metadata: Labels } {
  const matches = [...text.matchAll(LABEL)];
  const labels = matches.map(([, key, value]) =>
    [key!, value!].map((part) => unquoted(part.trim())),
  );
  return {
    words: text
      .slice(0, matches[0]?.index)
      .split(/[\s,]+/)
      .filter(Boolean),
    metadata: Object.fromEntries(labels) as Labels,
  };
}

export function metadataOf(text: string): Labels | undefined {
  const { words, metadata } = parseSearch(text);
  if (words.length > 0) throw new Error(`Write metadata as key=value. "${words[0]}" is not so.`);
  return Object.keys(metadata).length > 0 ? metadata : undefined;
}

const quoted = (text: string) => (/^[^\s,="]+$/.test(text) ? text : JSON.stringify(text));

export const labelsText = (labels: Labels): string =>
  Object.entries(labels)
    .map((pair) => pair.map(quoted).join("="))
    .join(", ");
