// `create` and `append`, whose procedures take a list of writes, so that those which coincide share
// a round trip and a flush. In a group, a write whose lock is taken gets the outcome null. It is then
// sent again, alone and with `_may_wait`, so one run cannot hold the others up.
import type { Store } from "../../durable/store/store.js";
import { commitRow } from "./append.js";
import { inGroups } from "./groups.js";
import { alongOf, newRunRow } from "./writes.js";

/** A write with more text than this is sent alone, since it would hold up its group. */
const MOST_TEXT = 16_384;

/** The store's `create` and `append`, given the way to call their procedures. */
export function groupCommits(
  call: (procedure: "create" | "append", ...args: unknown[]) => Promise<string>,
): Pick<Store, "create" | "append"> {
  function writer<Name extends "create" | "append">(procedure: Name) {
    type Outcome = Awaited<ReturnType<Store[Name]>>;

    async function send(writes: readonly string[], mayWait: boolean, bytes?: Buffer) {
      const outcomes = await call(
        procedure,
        `[${writes.join(",")}]`,
        writes.length,
        mayWait,
        bytes,
      );
      return JSON.parse(outcomes) as (Outcome | null)[];
    }
    const sendInGroup = inGroups((writes: readonly string[]) => send(writes, false));

    return async (row: object, along: ReturnType<typeof alongOf>): Promise<Outcome> => {
      const write = JSON.stringify(along ? { ...row, along: along.row } : row);
      const outcome = !along && write.length <= MOST_TEXT ? await sendInGroup(write) : null;
      return outcome ?? (await send([write], true, along?.bytes))[0]!;
    };
  }

  const create = writer("create");
  const append = writer("append");
  return {
    create: (run, entries) => create(newRunRow(run, entries), alongOf(run)),
    append: (runId, commit) => append(commitRow(runId, commit), alongOf(commit)),
  };
}
