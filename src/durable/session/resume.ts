import { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { quote } from "../../shared/wording.js";
import { firstSnapshot } from "../../state/snapshot.js";
import { runEnded } from "../errors.js";
import { sameStored } from "../format/compare.js";
import { encodeChecked } from "../format/encode-checked.js";
import {
  defined,
  type AnswersEntry,
  type StoredWrite,
  type UpdateEntry,
} from "../format/entries.js";
import {
  answersEntry,
  answersText,
  isRepeat,
  newAnswers,
  openBreakpoints,
  withBreakpoints,
} from "../journal/answers.js";
import type { Outcome, StoredRun } from "../journal/run-repository.js";
import type { Host } from "../read/host.js";
import { committedState, outcomeOf } from "../read/look-back.js";
import { partOf, withKinds } from "../replay/record-step.js";
import { openStored, type Opening } from "./opening.js";
import { applyUpdate } from "./update.js";

export interface ResumeRequest {
  readonly answers: Values;
  readonly update?: unknown;
  readonly newId?: (() => string) | undefined;
}

/** A stored run with what a resume brings: its update, and then its answers. */
export async function openResumed(
  host: Host,
  run: StoredRun,
  request: ResumeRequest,
): Promise<Opening | Outcome> {
  const { record, entries, index } = run;
  if (index.isKept) throw runEnded(record.runId);
  const fresh = newAnswers(record, index, request.answers, host.maxStepBytes);
  const hasUpdate = request.update !== undefined && !isRepeat(request.answers, fresh);
  if (record.status === "done") {
    if (hasUpdate) throw runEnded(record.runId);
    return outcomeOf(host, run);
  }

  const texts: string[] = [];
  const add = (entry: UpdateEntry | AnswersEntry, text: string) => {
    texts.push(text);
    entries.push(entry);
    index.add(entry);
  };
  const update = hasUpdate && (await updateEntry(host, run, request, fresh));
  if (update) {
    const owner = () => ({ what: "The update", parts: update.writes.map(partOf) });
    add(update, encodeChecked(update, host.maxStepBytes, owner));
  }
  const breakpoints = record.status === "paused" ? openBreakpoints(index) : [];
  const answers = answersEntry(withBreakpoints(request.answers, fresh, breakpoints));
  if (answers.answers.length > 0) add(answers, answersText(answers, host.maxStepBytes));
  return openStored(host.repository, run, { texts, isAttended: true });
}

/** The entry for a resume's `update`. Undefined if it is stored already, by a resume whose answer was refused. */
async function updateEntry(
  host: Host,
  run: StoredRun,
  { update, newId }: ResumeRequest,
  answers: AnswersEntry["answers"],
): Promise<UpdateEntry | undefined> {
  const { shape } = host.plan;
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
