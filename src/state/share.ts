import { freezableKind } from "./freeze-instance.js";
import { REMEMBER_FROM, copyOf, isContainer, type Container } from "./seal.js";

export const hasSymbols = (object: object): boolean =>
  Object.getOwnPropertySymbols(object).length > 0;

/** `output`, with each part that equals the one at its place in `input` replaced by that one. */
export const share = (output: unknown, input: unknown): unknown =>
  shareParts(output, input, { entries: 0, large: undefined });

/** A large part is compared only once: see `REMEMBER_FROM`. */
interface Walk {
  entries: number;
  large: Set<unknown> | undefined;
}

const isSameDate = (a: unknown, b: unknown): boolean =>
  freezableKind(a) === "Date" && freezableKind(b) === "Date" && Number(a) === Number(b);

function shareParts(output: unknown, input: unknown, walk: Walk): unknown {
  if (output === input) return output;
  if (!isContainer(output) || !isContainer(input))
    return isSameDate(output, input) ? input : output;
  const isAlike = Object.getPrototypeOf(output) === Object.getPrototypeOf(input);
  if (!isAlike || walk.large?.has(output)) return output;

  const keys = Array.isArray(output) ? undefined : Object.keys(output);
  const others = keys && Object.keys(input);
  const length = (keys ?? output).length as number;
  const { entries } = walk;
  let equal = length === (others ?? input).length;
  let copy: Container | undefined;
  for (let at = 0; at < length; at++) {
    const key = keys?.[at] ?? at;
    const given = output[key];
    const other = input[key];
    const part = typeof given === "object" ? shareParts(given, other, walk) : given;
    equal &&= Object.is(part, other) && keys?.[at] === others?.[at];
    if (Object.is(part, given)) continue;
    copy ??= copyOf(output);
    copy[key] = part;
  }
  walk.entries += length;
  if (walk.entries - entries > REMEMBER_FROM) {
    walk.large ??= new Set();
    walk.large.add(output);
  }
  // Symbol keys have not been compared.
  if (equal && keys) equal = !hasSymbols(input) && !hasSymbols(output);
  return equal ? input : (copy ?? output);
}

/** The parts that two values have in common at the same place, with `undefined` for the others. */
export function commonParts(value: unknown, other: unknown, seen?: Set<unknown>): unknown {
  if (value === other) return value;
  if (!isContainer(value) || !isContainer(other) || seen?.has(value)) return undefined;
  seen ??= new Set();
  seen.add(value);
  if (Array.isArray(value)) return value.map((item, at) => commonParts(item, other[at], seen));
  const common = copyOf(value);
  for (const key of Object.keys(common)) common[key] = commonParts(value[key], other[key], seen);
  return common;
}
