import type { Shape } from "../../state/define-state.js";
import type { Values } from "../../shared/plain.js";
import type { Rules } from "../../state/field.js";
import { applyWrite, exportedWrites } from "../../state/snapshot.js";
import type { Write } from "../../state/write.js";
import type { InFlight } from "./mirror.js";

/** The outermost graph's state with a step's uncommitted writes. As in a commit, local fields stay out. */
export function withWrites(
  shape: Shape,
  state: Values,
  { start, step }: InFlight,
  writes: readonly Write[],
): Values {
  // A called graph has a state of its own.
  if (start.calls.length > 0) return state;
  for (let branch = step.arrival; branch.outer; branch = branch.outer)
    writes = exportedWrites(branch.frame, writes);
  let next: Record<string, unknown> | undefined;
  for (const name of new Set(writes.map((write) => write.name))) {
    const rules = shape.byName.get(name)?.rules;
    if (!rules || rules.kind === "local") continue;
    try {
      const own = writes.filter((write) => write.name === name);
      const value = applyAll(rules, state[name], own);
      if (Object.is(value, state[name])) continue;
      next ??= { ...state };
      next[name] = value;
    } catch {
      // A reducer may refuse this order, which no branch has. The commit will say what counts.
    }
  }
  return next ? Object.freeze(next) : state;
}

/** A long reply is added in one go, so that its list is not copied for each token. */
function applyAll(rules: Rules, value: unknown, writes: readonly Write[]): unknown {
  const canFuse = writes.length > 1 && rules.fuse && writes.every(({ kind }) => kind === "update");
  return canFuse
    ? rules.apply(value, rules.fuse!(writes.map((write) => write.value)))
    : writes.reduce((folded, write) => applyWrite(rules, folded, write), value);
}
