import { GraphError } from "../../shared/graph-error.js";
import { quote } from "../../shared/wording.js";
import { firstSnapshot } from "../../state/snapshot.js";
import { sameStored } from "../format/compare.js";
import { encodeChecked } from "../format/encode-checked.js";
import { defined, type Entry, type StoredWrite, type UpdateEntry } from "../format/entries.js";
import { answersEntry, answersText, type Answers } from "../journal/answers.js";
import type { StoredRun } from "../journal/run-repository.js";
import type { Host } from "../read/host.js";
import { committedState } from "../read/look-back.js";
import { hostFor } from "../read/versions.js";
import { partOf, withKinds } from "../replay/record-step.js";
import { applyUpdate } from "../replay/update.js";

export interface Update {
  readonly update: unknown;
  readonly newId: (() => string) | undefined;
}

/** What a resume adds to a journal, each entry with its text: its update, and then its answers. */
export async function entriesOfResume(
  host: Host,
  run: StoredRun,
  answers: Answers,
  updating: (Update & { readonly fresh: Answers }) | undefined,
): Promise<[Entry, string][]> {
  const { maxStepBytes } = host;
  const added: [Entry, string][] = [];
  const update = updating && (await updateEntry(host, run, updating, updating.fresh));
  if (update) {
    const owner = () => ({ what: "The update", parts: update.writes.map(partOf) });
    added.push([update, encodeChecked(update, maxStepBytes, owner)]);
  }
  const entry = answersEntry(answers);
  if (answers.length > 0) added.push([entry, answersText(entry, maxStepBytes)]);
  return added;
}

/** The entry for a resume's `update`. Undefined if it is stored already, by a resume whose answer was refused. */
export async function updateEntry(
  host: Host,
  run: StoredRun,
  { update, newId }: Update,
  answers: Answers,
): Promise<UpdateEntry | undefined> {
  const { shape } = (await hostFor(host, run)).plan;
  if (!run.index.hasBegun) {
    const message = `resume(): run ${quote(run.record.runId)} has not begun, so it has no branch to update. Leave update out.`;
    throw new GraphError("INVALID_OPTION", message);
  }
  const now = firstSnapshot({ shape, start: shape.start }, await committedState(host, run));
  const writes = withKinds(shape, applyUpdate(now, update, newId).writes);
  const earlier = run.index.unansweredUpdate?.writes;
  if (earlier && sameStored(earlier.map(withoutNewIds), writes.map(withoutNewIds)))
    return undefined;
  const answered = answers.length > 0 ? answers.map(([id]) => id) : undefined;
  return defined<UpdateEntry>({ type: "update", at: Date.now(), writes, answered });
}

const withoutNewIds = (write: StoredWrite): unknown =>
  write.of === "messages" && write.kind === "update"
    ? (write.value as { op: string; message?: object }[]).map((edit) =>
        edit.op === "add" ? { ...edit.message, msg_id: "" } : edit,
      )
    : write;
