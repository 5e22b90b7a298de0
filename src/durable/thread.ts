import type { Observable } from "rxjs";
import { v4 as uuid } from "uuid";
import { GraphError } from "../shared/graph-error.js";
import { checkOptions } from "../shared/options.js";
import type { Values } from "../shared/plain.js";
import { quote } from "../shared/wording.js";
import { copyDelta } from "../state/copy-delta.js";
import type { DeltaOf, StateDefinition, StateOf } from "../state/define-state.js";
import type { Request } from "./background/foreground.js";
import type { Runs } from "./background/runs.js";
import { ThreadStates } from "./background/thread-state.js";
import { unknownRun, unknownThread } from "./errors.js";
import type { RunProgress } from "./live/run-progress.js";
import {
  SEND_OPTIONS,
  anId,
  checkArgument,
  checkBreakpoints,
  checkRunId,
  type NotifyOptions,
  type SendOptions,
} from "./options.js";
import { capable } from "./store/capable.js";

/**
 * A conversation: a state that lasts, and the runs that take turns on it.
 *
 * @example
 * const chat = runs.thread("ticket-7");
 * await runs.outcome(await chat.send({ messages: { role: "user", content: "Hi" } }));
 */
export interface Thread<State extends StateDefinition> {
  readonly id: string;
  /** The progress of whichever run holds the thread, and its state between runs. Only `runs.close()` completes it. */
  readonly progress$: Observable<RunProgress<StateOf<State>>>;
  /** As `submit`. By default the run waits its turn, and keeps what it wrote if it is stopped. */
  send(input: DeltaOf<State>, options?: SendOptions): Promise<string>;
  /** Answers the run that holds the thread. One that `start` made must be named, since its question ids recur. */
  answer(answers: Values, options?: { readonly runId?: string | undefined }): Promise<void>;
  /** Gives a notice to the run that holds the thread. */
  notify(name: string, value?: unknown, options?: NotifyOptions): Promise<void>;
  /** Cancels the run that holds the thread. False if none does. */
  cancel(): Promise<boolean>;
  /** What the next run starts from, or `undefined` if the thread is unknown. */
  state(): Promise<StateOf<State> | undefined>;
  /** Writes to that state, and makes the thread if it is unknown. */
  update(delta: DeltaOf<State>): Promise<void>;
  /** Goes back to the state from before one of its runs. */
  rewind(runId: string): Promise<void>;
  /** Makes a new thread with this one's state, as it is or as it was before one of its runs. */
  copy(newId: string, options?: { readonly before?: string | undefined }): Promise<Thread<State>>;
  /** Deletes its runs and its earlier states, and keeps the present one. */
  prune(): Promise<void>;
  /** Removes the thread and its runs. */
  delete(): Promise<void>;
}

export function threadOf<State extends StateDefinition>(
  runs: Runs,
  threadId: string,
): Thread<State> {
  checkArgument("A thread's id", threadId, anId);
  const { host, sessions } = runs;
  const { repository } = host;
  const states = new ThreadStates(host);

  /** What this process has been told to do with the thread comes first. */
  const caughtUp = () => runs.reachThread(threadId);
  const inOrder = <T>(work: () => Promise<T>) => runs.inOrder(threadId, work);

  /** The run that holds the thread. Else its last one, for which a repeat is harmless. */
  async function presentRun(feature: string): Promise<string> {
    await caughtUp();
    const holder = await repository.holderOf(threadId);
    if (holder !== undefined) return holder;
    const store = capable(repository.store, feature, "find", "getThread");
    const [last] = await store.find({ threadId, order: "newest", limit: 1 });
    if (last) return last.runId;
    if (!(await store.getThread(threadId))) throw unknownThread(threadId);
    throw new GraphError(
      "RUN_ENDED",
      `Thread ${quote(threadId)} has no run. Send it a message first.`,
    );
  }

  async function runToAnswer(named: string | undefined) {
    const run = await repository.load(await runs.reach(named ?? (await presentRun("answer()"))));
    const { runId } = run.record;
    if (run.record.threadId !== threadId) throw unknownRun(runId);
    if (named !== undefined || run.index.header.suffix !== undefined) return run;
    const message = `answer(): the ids of run ${quote(runId)}'s questions recur in other runs. Name it: answer(answers, { runId }).`;
    throw new GraphError("INVALID_OPTION", message);
  }

  const thread = {
    id: threadId,
    progress$: runs.watchers.thread$(threadId),

    async send(input: unknown, request: Request = {}) {
      checkOptions("send()", request, SEND_OPTIONS);
      checkBreakpoints(host.plan, request.pauseBefore);
      const { runId = uuid(), ifBusy = "enqueue", keepPartial = true } = request;
      await runs.submit(runId, input, { ...request, threadId, ifBusy, keepPartial });
      return runId;
    },

    async answer(answers: Values, options: { runId?: string } = {}) {
      checkOptions("answer()", options, { runId: anId });
      await runs.answer(() => runToAnswer(options.runId), answers);
    },

    notify: (name: string, value?: unknown, options?: NotifyOptions) =>
      runs.notify(() => presentRun("notify()"), name, value, options, threadId),

    async cancel() {
      const holder = await inOrder(() => repository.holderOf(threadId));
      return holder !== undefined && runs.cancel(holder);
    },

    state: () => caughtUp().then(() => states.read(threadId)),

    async update(given: unknown) {
      const delta = copyDelta(given);
      await inOrder(() => states.update(threadId, delta));
    },

    async rewind(runId: string) {
      checkRunId(runId);
      await inOrder(() => states.rewind(threadId, runId));
    },

    async copy(newId: string, options: { before?: string } = {}) {
      const copy = threadOf(runs, newId);
      checkOptions("copy()", options, { before: anId });
      await inOrder(() => states.copy(threadId, newId, options.before));
      return copy;
    },

    prune: () => inOrder(() => states.prune(threadId)),

    async delete() {
      const store = capable(repository.store, "delete()", "deleteThread");
      if (!(await inOrder(() => store.deleteThread(threadId)))) throw unknownThread(threadId);
      for (const session of sessions.onThread(threadId)) session.stop(unknownRun(session.runId));
    },
  } satisfies Record<keyof Thread<State>, unknown>;
  return thread as Thread<State>;
}
