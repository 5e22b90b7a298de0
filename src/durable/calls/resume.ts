import { deepCopy } from "../../shared/content.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { copyDelta } from "../../state/copy-delta.js";
import { planResume, type EarlierTry } from "../client/plan-resume.js";
import { cancelledForGood, misfitAnswer, runEnded } from "../errors.js";
import type { Executor, Owned } from "../executor/executor.js";
import { prepareStored } from "../executor/prepare.js";
import { isRepeat, openBreakpoints } from "../journal/answers.js";
import type { Outcome } from "../journal/run-repository.js";
import { checkOwn } from "../read/belongs.js";
import { checkReplay, outcomeOf } from "../read/look-back.js";
import type { RunRecord } from "../store/store.js";
import type { Request } from "./input.js";
import type { Process } from "./process.js";
import { entriesOfResume, updateEntry, type Update } from "./resume-entries.js";
import type { WaitingCall } from "./waiting-call.js";

interface Resume extends EarlierTry, Update {
  readonly answers: Values;
}

/** Where a resume stands once it has been stored. */
type Progress =
  | { readonly outcome: Outcome }
  | { readonly owned: Owned }
  /** Another execution has the run. With `isPending`, the resume must be stored once that has ended. */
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
  const breakpoints = breakpointsOpenHere(executor, runId);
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

/**
 * A resume behind another one here, as after a double click, may only pass the breakpoints that are
 * open now, and none that is yet to come. Undefined if it is behind none.
 */
function breakpointsOpenHere(executor: Executor, runId: string): readonly string[] | undefined {
  const owned = executor.get(runId);
  if (!owned && !executor.callers.has(runId)) return undefined;
  const index = owned?.execution.index;
  return index ? openBreakpoints(index) : [];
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
