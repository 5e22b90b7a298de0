import { concatMap, takeUntil, type Observable } from "rxjs";
import { deepCopy } from "../../shared/content.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { DEFAULT_MAX_STEP_BYTES } from "../format/encode-checked.js";
import { RunRepository, type Outcome } from "../journal/run-repository.js";
import { isAtRest } from "../journal/standing.js";
import { DEFAULT_POLL_INTERVAL, type DurableOptions, type NotifyOptions } from "../options.js";
import type { StoredEvent } from "../read/event-projector.js";
import { follow$ } from "../read/follow.js";
import { sharedByRun } from "../read/shared-by-key.js";
import { Canceller } from "./canceller.js";
import type { Dispatcher } from "./dispatcher.js";
import { Intake, type Submission } from "./intake.js";
import { patientStore } from "./patient-store.js";
import { Post } from "./post.js";
import { resumeInLine } from "./resume-in-line.js";
import { Waiter, abortOf$ } from "./wait.js";

type Options = Pick<DurableOptions, "store" | "maxStepBytes" | "pollInterval">;

/** What a process can do with a queue's runs without their graph. */
export class QueueClient {
  readonly repository: RunRepository;
  /** For reading: it sits out a restart of the store's server. */
  private readonly reader: RunRepository;
  private readonly waiter: Waiter;
  private readonly maxStepBytes: number;
  private readonly post: Post;
  private readonly canceller: Canceller;
  private readonly intake: Intake;
  private readonly follow$: (runId: string) => Observable<StoredEvent>;

  constructor(
    { store, maxStepBytes = DEFAULT_MAX_STEP_BYTES, pollInterval = DEFAULT_POLL_INTERVAL }: Options,
    private readonly dispatcher: Dispatcher,
    patience: number,
  ) {
    const waiter = (this.waiter = new Waiter(() => this.reader, pollInterval));
    const repository = (this.repository = new RunRepository(store));
    const common = { repository, dispatcher, maxStepBytes };
    this.maxStepBytes = maxStepBytes;
    this.reader = new RunRepository(patientStore(store, patience, waiter.closed$));
    this.post = new Post(common);
    this.canceller = new Canceller({
      ...common,
      post: this.post,
      waitFor: (runId, isRight, ms) => waiter.until(runId, isRight, ms),
      // The store has it all, and `requeue()` finds what Redis was not told.
      detach: (work) => void work.catch(() => {}),
    });
    this.intake = new Intake({ ...common, canceller: this.canceller });
    this.follow$ = sharedByRun(this.reader, (runId) =>
      follow$(this.reader, runId, pollInterval).pipe(concatMap(({ events }) => events)),
    );
  }

  submit(input: unknown, submission: Submission): Promise<void> {
    return this.intake.submit(submission, { input });
  }

  async outcome(runId: string, signal: AbortSignal | undefined): Promise<Outcome> {
    const record = await this.waiter.until(runId, isAtRest, Infinity, abortOf$(signal, runId));
    return this.reader.outcomeOf(await this.reader.read(record));
  }

  resume(runId: string, answers: Values): Promise<void> {
    const { repository, dispatcher, maxStepBytes } = this;
    const untilLetGo = () => this.waiter.until(runId, ({ status }) => status !== "running");
    return resumeInLine(
      { repository, dispatcher, maxStepBytes, untilLetGo },
      runId,
      deepCopy(answers),
    );
  }

  notify(runId: string, name: string, value: unknown, options?: NotifyOptions): Promise<void> {
    return this.post.notice(name, value, options)(runId);
  }

  cancel(runId: string): Promise<boolean> {
    return this.canceller.cancel(runId);
  }

  events$(runId: string): Observable<StoredEvent> {
    return this.follow$(runId).pipe(takeUntil(this.waiter.closed$));
  }

  /** Ends all waiting with this error. */
  close(reason: GraphError): void {
    this.waiter.close(reason);
  }
}
