import type { Values } from "../../shared/plain.js";
import { addWrite } from "../../state/history.js";
import { exportedWrites, fold, type Frame, type Snapshot } from "../../state/snapshot.js";
import type { Write } from "../../state/write.js";

/** The writes to lists that a state still lacks, newest first. */
interface PendingWrites {
  readonly write: Write;
  readonly earlier: PendingWrites | undefined;
}

interface LazySnapshot extends Snapshot {
  unbuilt?: { readonly partial: Values; readonly pending: PendingWrites | undefined } | undefined;
}

const isList = ({ shape }: Frame, { name }: Write): boolean =>
  ["messages", "append"].includes(shape.byName.get(name)!.rules.kind);

/**
 * As `fold`, but lists are built only when the state is read. A replay reads few of the states that
 * it passes through, and a copy of a growing list for each would make it quadratic.
 */
export function foldLazily(snapshot: LazySnapshot, writes: readonly Write[]): Snapshot {
  if (writes.length === 0) return snapshot;
  const { frame, outer, unbuilt, steered } = snapshot;
  const eager = fold(
    {
      frame,
      state: unbuilt?.partial ?? snapshot.state,
      histories: snapshot.histories,
      outer: undefined,
      steered,
    },
    writes.filter((write) => !isList(frame, write)),
  );
  const histories = eager.histories.slice();
  let pending = unbuilt?.pending;
  for (const write of writes.filter((write) => isList(frame, write))) {
    const { index, rules } = frame.shape.byName.get(write.name)!;
    histories[index] = addWrite(rules, histories[index]!, write);
    pending = { write, earlier: pending };
  }

  let state: Values | undefined;
  const lazy: LazySnapshot = {
    frame,
    histories,
    outer: outer && foldLazily(outer, exportedWrites(frame, writes)),
    steered,
    unbuilt: { partial: eager.state, pending },
    get state() {
      state ??= build(frame, eager.state, pending);
      pending = undefined;
      lazy.unbuilt = undefined;
      return state;
    },
  };
  return lazy;
}

function build({ shape }: Frame, partial: Values, pending: PendingWrites | undefined): Values {
  const state = { ...partial };
  const updates = new Map<string, unknown[]>();
  const replaced = new Set<string>();
  for (; pending; pending = pending.earlier) {
    const { name, kind, value } = pending.write;
    if (replaced.has(name)) continue;
    if (kind === "update") {
      if (!updates.has(name)) updates.set(name, []);
      updates.get(name)!.push(value);
    } else {
      state[name] = value;
      replaced.add(name);
    }
  }
  for (const [name, newestFirst] of updates) {
    const { rules } = shape.byName.get(name)!;
    state[name] = rules.apply(state[name], rules.fuse!(newestFirst.reverse()));
  }
  return Object.freeze(state);
}
