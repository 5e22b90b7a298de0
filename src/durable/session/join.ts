import {
  answersEntry,
  isRepeat,
  newAnswers,
  openBreakpoints,
  withBreakpoints,
} from "../journal/answers.js";
import type { Host } from "../read/host.js";
import type { Caller } from "./caller.js";
import type { ResumeRequest } from "./resume.js";
import type { Session } from "./session.js";

/**
 * Gives a resume's answers to the session that owns the run, and has the caller follow that. False
 * if the call must wait for the session's end: it is letting go, or an update needs a run at rest.
 */
export async function join(
  { maxStepBytes }: Host,
  owner: Session,
  { answers: given, update }: ResumeRequest,
  caller: Caller,
): Promise<boolean> {
  // Only a breakpoint that the caller can have heard of is lifted.
  const heardOf = owner.liveIndex ? openBreakpoints(owner.liveIndex) : [];
  await owner.begun;
  // A call that was given up before it joined must not take the run from those who wait for it.
  if (caller.stopReason) throw caller.stopReason;
  const { liveIndex: index, runId } = owner;
  if (!index) return false;
  const fresh = newAnswers({ runId, status: "running" }, index, given, maxStepBytes);
  if (update !== undefined && !isRepeat(given, fresh)) return false;

  const lifted = heardOf.filter((id) => index.isOpen(id));
  const answers = withBreakpoints(given, fresh, lifted);
  const start = caller.isListening && owner.startEvent();
  if (start) caller.tell(start);
  caller.follow(owner);
  if (answers.length > 0 && !owner.isEnding) owner.answer(answersEntry(answers));
  return true;
}
