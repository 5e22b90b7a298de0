import type { Stretch } from "../protocol/run.js";

/** Past this many pairs of words or lines, all between the common start and end counts as changed. */
const MAX_PAIRS = 1_000_000;

const wordsOf = (text: string) => text.match(/[\p{L}\p{N}]+|\s+|./gsu) ?? [];
const linesOf = (text: string) => text.match(/[^\n]*\n|[^\n]+/g) ?? [];

/** What two texts share, and what only one has: by lines, and within those that differ by words. */
export function stretchesOf(left: string, right: string): Stretch[] {
  const all: Stretch[] = [];
  const changed = { left: "", right: "" };
  function flush() {
    for (const stretch of align(wordsOf(changed.left), wordsOf(changed.right))) all.push(stretch);
    changed.left = "";
    changed.right = "";
  }
  for (const [side, text] of align(linesOf(left), linesOf(right))) {
    if (side !== "both") changed[side] += text;
    else {
      flush();
      all.push([side, text]);
    }
  }
  flush();
  return joined(all);
}

function joined(stretches: readonly Stretch[]): Stretch[] {
  const all: [Stretch[0], string][] = [];
  for (const [side, text] of stretches) {
    const last = all.at(-1);
    if (last?.[0] === side) last[1] += text;
    else if (text) all.push([side, text]);
  }
  return all;
}

function align(a: readonly string[], b: readonly string[]): Stretch[] {
  const shorter = Math.min(a.length, b.length);
  let start = 0;
  while (start < shorter && a[start] === b[start]) start++;
  let end = 0;
  while (end < shorter - start && a.at(-1 - end) === b.at(-1 - end)) end++;
  return joined([
    ["both", a.slice(0, start).join("")],
    ...alignMiddle(a.slice(start, a.length - end), b.slice(start, b.length - end)),
    ["both", a.slice(a.length - end).join("")],
  ]);
}

/** By their longest common subsequence. */
function alignMiddle(a: readonly string[], b: readonly string[]): Stretch[] {
  const stretches: Stretch[] = [];
  let i = 0;
  let j = 0;
  if (a.length * b.length <= MAX_PAIRS) {
    const width = b.length + 1;
    const common = new Uint16Array((a.length + 1) * width);
    const at = (row: number, column: number) => common[row * width + column]!;
    for (let row = a.length - 1; row >= 0; row--) {
      for (let column = b.length - 1; column >= 0; column--) {
        common[row * width + column] =
          a[row] === b[column]
            ? at(row + 1, column + 1) + 1
            : Math.max(at(row + 1, column), at(row, column + 1));
      }
    }
    while (i < a.length && j < b.length) {
      if (a[i] === b[j]) {
        stretches.push(["both", a[i++]!]);
        j++;
      } else if (at(i + 1, j) >= at(i, j + 1)) stretches.push(["left", a[i++]!]);
      else stretches.push(["right", b[j++]!]);
    }
  }
  return [...stretches, ["left", a.slice(i).join("")], ["right", b.slice(j).join("")]];
}
