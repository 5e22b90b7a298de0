import { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { quote } from "../../shared/wording.js";
import { runEnded } from "../errors.js";
import { encode } from "../format/codec.js";
import {
  answersEntry,
  answersText,
  newAnswers,
  openBreakpoints,
  withBreakpoints,
} from "../journal/answers.js";
import type { RunRepository } from "../journal/run-repository.js";
import { startingPoint } from "../session/opening.js";
import type { RunRecord } from "../store/store.js";
import type { Dispatcher } from "./dispatcher.js";
import { failFor } from "./intake.js";

interface Parts {
  readonly repository: RunRepository;
  readonly dispatcher: Dispatcher;
  readonly maxStepBytes: number;
  /** Resolves when no worker is at the run any more. */
  readonly untilLetGo: (runId: string) => Promise<unknown>;
}

/**
 * Puts a queue's run in line again, with these answers. A later look undoes nothing that came after
 * the call: no cancel, failure or breakpoint but those in `lifts`, which were open at the first.
 */
export async function resumeInLine(
  parts: Parts,
  runId: string,
  given: Values,
  lifts?: readonly string[],
): Promise<void> {
  const { repository, dispatcher, maxStepBytes, untilLetGo } = parts;
  const run = await repository.load(runId);
  const { record, index } = run;
  const { status, token, length, threadId } = record;
  if (!dispatcher.serves(record)) throw notOnQueue(record, dispatcher.queue!);
  // Rejects with the run's error.
  if (lifts && (status === "failed" || status === "cancelled")) await repository.outcomeOf(run);
  if (index.isKept) throw runEnded(runId);
  const fresh = newAnswers(record, index, given, maxStepBytes);
  if (status === "done") return;

  const isAtWork = status === "queued" || status === "running";
  lifts = (lifts ?? (status === "paused" ? openBreakpoints(index) : [])).filter((id) =>
    index.isOpen(id),
  );
  const answers = withBreakpoints(given, fresh, lifts);
  const enqueue = () => dispatcher.dispatch(runId).catch(failFor(runId));
  await dispatcher.connect();
  if (answers.length === 0 && isAtWork) return enqueue();
  if (status === "running") {
    // An entry now would fence its worker off, and the steps in flight would run twice.
    await enqueue();
    await untilLetGo(runId);
    return resumeInLine(parts, runId, given, lifts);
  }
  // Refuses a run whose thread has moved on, before it takes that thread again.
  await startingPoint(repository, record, index);
  const texts = answers.length > 0 ? [answersText(answersEntry(answers), maxStepBytes)] : [];
  const entries = [...texts, encode({ type: "release", at: Date.now() })];
  const answer = await repository.store.append(runId, {
    expect: length,
    token,
    entries,
    status: "queued",
  });
  if (answer === "thread-busy") throw await repository.threadBusy(threadId!);
  return answer === "ok" ? enqueue() : resumeInLine(parts, runId, given, lifts);
}

const notOnQueue = ({ runId, queue: own }: RunRecord, queue: string): GraphError =>
  new GraphError(
    "UNKNOWN_RUN",
    `Queue ${quote(queue)} has no run ${quote(runId)}. Resume it ` +
      (own === null ? "with durable(), which started it." : `on its own queue, ${quote(own)}.`),
  );
