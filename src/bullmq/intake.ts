import { v4 as uuid } from "uuid";
import { takeAnswers } from "../durable/journal/answers.js";
import type { RunRepository } from "../durable/journal/run-repository.js";
import { encode } from "../durable/format/codec.js";
import { runExists, threadBusy } from "../durable/errors.js";
import { isAtRest } from "../durable/read/follow.js";
import { startingPoint } from "../durable/session/opening.js";
import type { RunRecord } from "../durable/store/store.js";
import { GraphError } from "../shared/graph-error.js";
import type { Values } from "../shared/plain.js";
import { quote } from "../shared/wording.js";
import type { Jobs } from "./jobs.js";

interface Parts {
  readonly queue: string;
  readonly repository: RunRepository;
  readonly jobs: Jobs;
  readonly maxStepBytes: number;
  /** Resolves when no worker is at the run any more. */
  readonly untilLetGo: (runId: string) => Promise<unknown>;
}

/** Puts runs in line: first in the store, which is the truth, and then in Redis. */
export class Intake {
  constructor(private readonly parts: Parts) {}

  async submit(runId: string, threadId: string | null, header: string): Promise<void> {
    const { queue, repository, jobs } = this.parts;
    await jobs.connect();
    const run = { runId, token: uuid(), threadId, queue, status: "queued" } as const;
    const answer = await repository.store.create(run, [header]).catch(failFor(runId));
    if (answer === "thread-busy") throw threadBusy(threadId!);
    if (answer === "conflict") {
      const known = await repository.record(runId);
      if (known.queue !== queue || known.threadId !== threadId) throw runExists(runId);
      if (isAtRest(known.status)) return;
    }
    await this.enqueue(runId);
  }

  /** A later look undoes nothing that came after the call: no cancel, failure or breakpoint. */
  async resume(runId: string, answers: Values, isFirstLook = true): Promise<void> {
    const { queue, repository, jobs, maxStepBytes, untilLetGo } = this.parts;
    const run = await repository.load(runId);
    const { status, token, length, threadId } = run.record;
    if (run.record.queue !== queue) throw notOnQueue(run.record, queue);
    const hasEnded = status === "failed" || status === "cancelled";
    // Rejects with the run's error.
    if (hasEnded && !isFirstLook) await repository.outcomeOf(run);
    const texts = takeAnswers(run, answers, maxStepBytes, { liftsBreakpoints: isFirstLook });
    if (status === "done") return;
    await jobs.connect();
    if (texts.length === 0 && !isAtRest(status)) return this.enqueue(runId);

    if (status === "running") {
      // An entry now would fence its worker off, and the steps in flight would run twice.
      await this.enqueue(runId);
      await untilLetGo(runId);
      return this.resume(runId, answers, false);
    }
    // Refuses a run whose thread has moved on, before it takes that thread again.
    await startingPoint(repository, runId, threadId, run.ledger);
    const entries = [...texts, encode({ type: "release", at: Date.now() })];
    const commit = { expect: length, token, entries, status: "queued" } as const;
    const answer = await repository.store.append(runId, commit);
    if (answer === "thread-busy") throw threadBusy(threadId!);
    return answer === "ok" ? this.enqueue(runId) : this.resume(runId, answers, false);
  }

  private enqueue(runId: string): Promise<void> {
    return this.parts.jobs.add([{ runId }]).catch(failFor(runId));
  }
}

/** The run may be stored, and its id may be one that the caller has not seen. */
const failFor = (runId: string) => (error: GraphError) => {
  throw Object.assign(error, { runId });
};

const notOnQueue = ({ runId, queue: own }: RunRecord, queue: string): GraphError =>
  new GraphError(
    "UNKNOWN_RUN",
    `Queue ${quote(queue)} has no run ${quote(runId)}. Resume it ` +
      (own === null ? "with durable(), which started it." : `on its own queue, ${quote(own)}.`),
  );
