import {
  catchError,
  concatMap,
  defer,
  distinctUntilChanged,
  merge,
  of,
  scan,
  takeUntil,
  type Observable,
} from "rxjs";
import { v4 as uuid } from "uuid";
import { badInput } from "../engine/index.js";
import { GraphError } from "../shared/graph-error.js";
import type { Values } from "../shared/plain.js";
import { memoryId, memoryRef, memoryText } from "../state/define-memory.js";
import { parseMemoryDelta } from "../state/memory-writes.js";
import { idOf } from "./journal/memories.js";
import { IdentityKeeper } from "./format/keep-identity.js";
import { lookOnDemand$ } from "./live/on-demand.js";
import { stateOfMemory } from "./replay/stored-memories.js";
import type { Runs } from "./runs.js";
import type { MemoryLog } from "./store/shared-data.js";

/**
 * One memory in the store, from outside a run.
 *
 * @example
 * await runs.memory(profile, userId).update({ spent: replace(0) });
 */
export interface Memory<State = Values, Delta = Values> {
  /** Its state now, then at each change by any process. Only `runs.close()` completes it. */
  readonly state$: Observable<State>;
  /** Its state. One that nobody has written to has its fields' starting values. */
  state(): Promise<State>;
  /** Writes to it, as a step's `remember` does. */
  update(delta: Delta): Promise<void>;
  /** Removes all that has been written to it. */
  delete(): Promise<void>;
}

export function memoryOf({ host, client }: Runs, definition: unknown, key: unknown): Memory {
  const refuse = (why: string) => new GraphError("INVALID_OPTION", why);
  const memory = memoryRef("memory", definition, key, refuse);
  const { memories, pollInterval } = host;
  const { store, feed } = host.repository;
  const id = memoryId(memory);
  // The id has a NUL, so no run's calls share its order.
  const inOrder = <T>(work: () => Promise<T>) =>
    client.callOrder.inOrder({ runId: id, threadId: null }, work);
  const read = () => client.callOrder.afterRun(id).then(() => store.readMemory(idOf(memory)));
  const stateOf = async (log: MemoryLog | undefined) =>
    stateOfMemory(memory, await memories.open(memory, log));

  const state$ = defer(() => {
    const identity = new IdentityKeeper();
    return lookOnDemand$(merge(feed.memories.listen$(id), feed.poll$(pollInterval)), read).pipe(
      distinctUntilChanged((a, b) => a?.token === b?.token && a?.length === b?.length),
      concatMap(stateOf),
      scan((shown, state) => identity.keep(shown, state)),
      distinctUntilChanged(),
      takeUntil(client.waiter.closed$.pipe(catchError(() => of(true)))),
    );
  });

  async function update(delta: unknown): Promise<void> {
    const writes = parseMemoryDelta(memory.shape, delta, { node: null, newId: uuid });
    if (writes.length === 0) return;
    const change = { ...memory, writes };
    const add = async (): Promise<void> => {
      const answer = await store.addToMemory(await memories.entryFor(change));
      return answer === "memory-changed" ? add() : memories.added(memory);
    };
    await inOrder(() => memories.oneAtATime([change], add));
  }

  return {
    state$,
    state: () => read().then(stateOf),
    update: (delta) =>
      update(delta).catch((error: unknown) => {
        throw badInput(`The update of ${memoryText(memory)}`, error);
      }),
    async delete() {
      await inOrder(() => store.deleteMemory(idOf(memory)));
      feed.memories.publish(id, "changed");
    },
  };
}
