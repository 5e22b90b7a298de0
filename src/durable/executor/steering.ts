import { Observable, type Subscriber } from "rxjs";
import type { Intake, RunHandle, Steering } from "../../engine/index.js";
import { deepCopy, deepEqual } from "../../shared/content.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Write } from "../../state/write.js";
import { encode } from "../format/codec.js";
import { encodeChecked } from "../format/encode-checked.js";
import type { RunEntry, SteerEntry } from "../format/entries.js";
import type { JournalWriter } from "../journal/journal-writer.js";
import { WaitingTurns } from "../journal/waiting-turns.js";
import { decide } from "../lifecycle/decide.js";
import type { Host } from "../read/host.js";
import { partOf, withKinds } from "../replay/record-step.js";
import type { RunRecord } from "../store/store.js";
import type { PreparedRun } from "./prepare.js";

interface Parts {
  readonly host: Host;
  readonly prepared: PreparedRun;
  readonly journal: JournalWriter;
  readonly run: () => RunHandle;
}

/** A steerable step that is about to start. */
interface StartingStep {
  readonly intake: Intake;
  readonly subscriber: Subscriber<never>;
}

/** Lets the turns that wait to steer a thread's run join it. One write stores an input and ends its turn. */
export class ThreadSteering {
  private readonly turns: WaitingTurns;
  /** The steps that have come since the thread's line was last read. The next read serves them all. */
  private readonly steps: StartingStep[] = [];
  private last: Promise<void> = Promise.resolve();

  constructor(private readonly parts: Parts) {
    this.turns = new WaitingTurns(parts.host.patient, parts.prepared.run.threadId!);
  }

  readonly beforeStep: Steering = (_step, intake) =>
    new Observable<never>((subscriber) => {
      this.steps.push({ intake, subscriber });
      if (this.steps.length > 1) return;
      this.last = this.last.then(() => this.serve(this.steps.splice(0)));
    });

  private async serve(steps: readonly StartingStep[]): Promise<void> {
    const run = this.parts.run();
    try {
      await this.takeAll(steps);
      for (const { subscriber } of steps) run.afterAwait(() => subscriber.complete());
    } catch (error) {
      run.abandon(error as GraphError);
    }
  }

  /** No turn passes one that must wait, so the thread gets its inputs in the order in which they came. */
  private async takeAll(steps: readonly StartingStep[]): Promise<void> {
    for (const turn of await this.turns.list()) {
      const header = await this.turns.headerOf(turn);
      const offer = header && this.mayJoin(turn, header) && offerTo(steps, header.input);
      const text = offer && this.entryFor(turn, offer.writes);
      if (!text) return;
      const join = () => offer.intake.join(offer.writes, turn.runId);
      if (!(await this.take(turn, text, join))) return this.takeAll(steps);
    }
  }

  private mayJoin(turn: RunRecord, header: RunEntry): boolean {
    const { run, index } = this.parts.prepared;
    const [, [effect]] = decide(turn, { type: "join" });
    // A queue's client knows no graph, and a graph with no name is known by its entry points.
    const isSameGraph =
      turn.queue === run.queue &&
      (run.queue !== null ||
        (turn.graph === run.graph && deepEqual(header.entryPoints, index.header.entryPoints)));
    return (
      effect === "commit" &&
      header.steers === true &&
      isSameGraph &&
      deepEqual({ ...turn.metadata }, { ...run.metadata }) &&
      (turn.lock === undefined || turn.lock.key === run.lock?.key)
    );
  }

  /** Nothing if it cannot be stored. It then fails a run of its own, and not this one. */
  private entryFor({ runId }: RunRecord, written: readonly Write[]): string | undefined {
    const { plan, maxStepBytes } = this.parts.host;
    const writes = withKinds(plan.shape, written);
    const entry: SteerEntry = { type: "steer", at: Date.now(), id: runId, writes };
    try {
      return encodeChecked(entry, maxStepBytes, () => ({
        what: "The input",
        parts: writes.map(partOf),
      }));
    } catch {
      return undefined;
    }
  }

  /** False if the turn has been cancelled or deleted since it was read. */
  private async take(turn: RunRecord, text: string, join: () => void): Promise<boolean> {
    const { host, prepared, journal } = this.parts;
    const { runId, token, threadId } = turn;
    const entry = encode({
      type: "end",
      at: Date.now(),
      status: "done",
      joined: prepared.run.runId,
    });
    if (!(await journal.takeTurn(text, { runId, token, entry }, join))) return false;
    const { feed } = host.repository;
    feed.senders.delete(runId);
    feed.runs.publish(runId, "changed");
    feed.announce({ runId, threadId, isOpen: false });
    return true;
  }
}

function offerTo(steps: readonly StartingStep[], input: unknown) {
  for (const { intake, subscriber } of steps) {
    const writes = !subscriber.closed && intake.check(deepCopy(input));
    if (writes) return { intake, writes };
  }
  return undefined;
}
