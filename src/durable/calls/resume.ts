import { deepCopy } from "../../shared/content.js";
import { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { quote } from "../../shared/wording.js";
import { copyDelta } from "../../state/copy-delta.js";
import { firstSnapshot } from "../../state/snapshot.js";
import { planResume, type EarlierTry } from "../client/plan-resume.js";
import { cancelledForGood, misfitAnswer, runEnded } from "../errors.js";
import type { Owned } from "../executor/executor.js";
import { prepareStored } from "../executor/prepare.js";
import { sameStored } from "../format/compare.js";
import { encodeChecked } from "../format/encode-checked.js";
import { defined, type Entry, type StoredWrite, type UpdateEntry } from "../format/entries.js";
import {
  answersEntry,
  answersText,
  isRepeat,
  openBreakpoints,
  type Answers,
} from "../journal/answers.js";
import type { Outcome, StoredRun } from "../journal/run-repository.js";
import { checkOwn } from "../read/belongs.js";
import type { Host } from "../read/host.js";
import { checkReplay, committedState, outcomeOf } from "../read/look-back.js";
import { hostFor } from "../read/versions.js";
import { partOf, withKinds } from "../replay/record-step.js";
import { applyUpdate } from "../replay/update.js";
import type { RunRecord } from "../store/store.js";
import type { WaitingCall, Process } from "./waiting-call.js";
import type { Request } from "./input.js";

interface Resume extends EarlierTry {
  readonly answers: Values;
  readonly update: unknown;
  readonly newId: (() => string) | undefined;
}

/** What a resume has come to, by the time that it is stored. */
type Progress =
  | { readonly outcome: Outcome }
  | { readonly owned: Owned }
  /** Another has the run. With `isPending`, the resume is still to be made when that has let it go. */
  | { readonly from: number; readonly isPending: boolean };

/** Goes on with a run. One that has a live owner is given the answers, and followed. */
export async function resume(
  process: Process,
  call: WaitingCall,
  request: Request,
): Promise<Outcome> {
  const { client, executor } = process;
  const { runId } = call;
  const { newId, answers = {}, update } = request;
  // Behind another resume, as with a double click, it must not go past a breakpoint that is yet to come.
  const index = executor.get(runId)?.execution.index;
  const isBehind = executor.get(runId) !== undefined || executor.callers.has(runId);
  const breakpoints = isBehind ? (index ? openBreakpoints(index) : []) : undefined;
  const own = { answers: deepCopy(answers), update: copyDelta(update), newId, breakpoints };
  call.checkWanted();
  call.reserve();
  for (;;) {
    const progress = await client.callOrder.inOrder({ runId }, () => store(process, call, own));
    if ("outcome" in progress) return progress.outcome;
    if ("owned" in progress) return progress.owned.outcome;
    if (!progress.isPending) return call.outcome(progress.from);
    // An update needs a run at rest, or one whose owner has died.
    let isApplied = false;
    const outcome = await call.outcome(progress.from, async (claimed) => {
      isApplied = true;
      await executor.waitForRelease(runId);
      const prepare = async () => {
        if (claimed.cancelling) throw cancelledForGood(runId);
        return (await plan(process, claimed, own)).prepare();
      };
      await call.execute({ threadId: claimed.threadId, claimed, prepare });
    });
    if (isApplied) return outcome;
  }
}

/** Why one of these answers was refused, if one was. Its question is open again. */
export function refusalIn(outcome: Outcome, answerIds: readonly string[]): GraphError | undefined {
  const open = outcome.status === "paused" ? outcome.interrupts : [];
  const question = open.find(({ id, refused }) => refused !== undefined && answerIds.includes(id));
  return question && misfitAnswer(outcome.runId, question.node, question.refused!);
}

/** Reads a run, and works out what a resume adds to it. Throws if that is refused. */
async function plan({ host, client }: Process, record: RunRecord, resume: Resume) {
  checkOwn(record, host);
  const planned = await planResume(client, record, resume.answers, "resume", resume);
  const { run, fresh, answers } = planned;
  const hasUpdate = resume.update !== undefined && !isRepeat(resume.answers, fresh);
  const updating = hasUpdate ? { ...resume, fresh } : undefined;
  const newEntries = () => entriesOfResume(host, run, answers, updating);
  const prepare = async () => prepareStored(host, run, await newEntries());
  return { ...planned, hasUpdate, newEntries, prepare };
}

async function store(process: Process, call: WaitingCall, resume: Resume): Promise<Progress> {
  const { host, client, executor } = process;
  const { runId } = call;
  call.checkWanted();
  const found = await host.repository.record(runId);
  const planned = await plan(process, found, resume);
  const { run, effect, answers, thisTry, hasUpdate, newEntries, prepare } = planned;
  const { record } = run;
  const { threadId, fence, length } = record;
  if (effect === "give-outcome") {
    if (hasUpdate) throw runEnded(runId);
    return { outcome: await outcomeOf(host, run) };
  }

  const again = () => store(process, call, { ...resume, ...thisTry });

  if (effect === "commit") {
    if (!(await executor.waitForRelease(runId, fence))) return again();
    call.checkWanted();
    const owned = await call.execute({ threadId, prepare });
    if (owned.execution.hasLease) return { owned };
    const error = await owned.outcome.catch((error: GraphError) => error);
    // Something has happened to the run since it was read.
    if ((error as GraphError).code !== "CONFLICT") throw error;
    call.forget();
    return again();
  }

  if (effect === "line-up") {
    await checkReplay(host, run);
    const texts = (await newEntries()).map(([, text]) => text);
    if (!(await executor.waitForRelease(runId, fence))) return again();
    call.checkWanted();
    return (await client.putInLine(run, texts)) ? { from: length, isPending: false } : again();
  }

  if (!executor.get(runId)) {
    // A claim changes the run, so a graph or an update that does not fit must be found out before.
    if (hasUpdate) await updateEntry(host, run, resume, []);
    await checkReplay(host, run);
  }
  call.checkWanted();
  call.join();
  if (hasUpdate) return { from: length, isPending: true };
  if (await client.inbox.postAnswers(record, answers)) return { from: length, isPending: false };
  return again();
}

/** What a resume adds to a journal, each entry with its text: its update, and then its answers. */
async function entriesOfResume(
  host: Host,
  run: StoredRun,
  answers: Answers,
  updating: (Resume & { readonly fresh: Answers }) | undefined,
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
async function updateEntry(
  host: Host,
  run: StoredRun,
  { update, newId }: Resume,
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
