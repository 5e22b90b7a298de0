import type { Observable } from "rxjs";
import { v4 as uuid } from "uuid";
import { GraphError } from "../shared/graph-error.js";
import { checkOptions } from "../shared/options.js";
import type { Values } from "../shared/plain.js";
import { quote } from "../shared/wording.js";
import { copyDelta } from "../state/copy-delta.js";
import type { DeltaOf, StateDefinition, StateOf } from "../state/define-state.js";
import type { Request } from "./calls/input.js";
import { submit } from "./calls/submit.js";
import type { RunProgress } from "./live/run-progress.js";
import type { NotifyOptions, SendOptions } from "./option-types.js";
import {
  METADATA,
  SEND_OPTIONS,
  anId,
  checkAnswers,
  checkArgument,
  checkBreakpoints,
  checkLabels,
  checkNotice,
  checkRunId,
} from "./options.js";
import type { Runs } from "./runs.js";
import type { RewindPoint } from "./threads/rewind-point.js";
import { ThreadStates } from "./threads/thread-state.js";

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
  /** Answers the run that holds the thread, or the one of its runs that is named. */
  answer(answers: Values, options?: { readonly runId?: string | undefined }): Promise<void>;
  /** Gives a notice to the run that holds the thread. */
  notify(name: string, value?: unknown, options?: NotifyOptions): Promise<void>;
  /** Cancels the run that holds the thread. False if none does. */
  cancel(): Promise<boolean>;
  /** What the next run starts from, or `undefined` if the thread is unknown. */
  state(): Promise<StateOf<State> | undefined>;
  /** Writes to that state, and makes the thread if it is unknown. */
  update(delta: DeltaOf<State>): Promise<void>;
  /** Sets some of the labels that `runs.threads` shows and filters by, also while a run holds it. */
  label(labels: Readonly<Record<string, string>>): Promise<void>;
  /** Goes back to the state from before one of its runs. */
  rewind(runId: string): Promise<void>;
  /** Makes a new thread with this one's state, as it is or as it was before one of its runs. */
  copy(newId: string, options?: { readonly before?: string | undefined }): Promise<Thread<State>>;
  /** Deletes its runs and its earlier states, and keeps the present one. */
  prune(): Promise<void>;
  /** Removes the thread and its runs. */
  delete(): Promise<void>;
}

/** `from` is where the turn is to start, if not from the thread's latest state. */
export async function send(
  runs: Runs,
  threadId: string,
  input: unknown,
  request: Request,
  from?: RewindPoint,
): Promise<string> {
  checkBreakpoints(runs.host.plan, request.pauseBefore);
  const { runId = uuid(), ifBusy = "enqueue", keepPartial = true } = request;
  await submit(runs, runId, input, { ...request, threadId, ifBusy, keepPartial }, { ...from });
  return runId;
}

export function threadOf<State extends StateDefinition>(
  runs: Runs,
  threadId: string,
): Thread<State> {
  checkArgument("A thread's id", threadId, anId);
  const { host, client } = runs;
  const states = new ThreadStates(host);
  const inOrder = <T>(work: () => Promise<T>) => client.callOrder.inOrder({ threadId }, work);

  const thread = {
    id: threadId,
    progress$: runs.watchers.thread$(threadId),

    async send(input: unknown, request: Request = {}) {
      checkOptions("send()", request, SEND_OPTIONS);
      return send(runs, threadId, input, request);
    },

    async answer(answers: Values, options: { runId?: string } = {}) {
      checkOptions("answer()", options, { runId: anId });
      checkAnswers(answers);
      await client.answer({ threadId, runId: options.runId }, answers);
    },

    async notify(name: string, value?: unknown, options: NotifyOptions = {}) {
      checkNotice(name, options);
      await client.notify({ threadId }, name, value, options.id);
    },

    async cancel() {
      const runId = await client.cancelTurn(threadId);
      await runs.abortLocal(runId, "cancel");
      return runId !== undefined;
    },

    state: () => client.callOrder.afterThread(threadId).then(() => states.read(threadId)),

    async update(given: unknown) {
      const delta = copyDelta(given);
      await inOrder(() => states.update(threadId, delta));
    },

    async label(given: Readonly<Record<string, string>>) {
      checkLabels(given);
      const labels = { ...given };
      const { store } = host.repository;
      const answer = await inOrder(() => store.labelThread(threadId, labels, METADATA.keys));
      if (answer === "ok") return;
      const message = `Thread ${quote(threadId)} would have more than ${METADATA.keys} labels. Use fewer keys, and keep the rest in its state.`;
      throw new GraphError("LIMIT_EXCEEDED", message);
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

    delete: async () => runs.abortLocal(await client.deleteThread(threadId)),
  } satisfies Record<keyof Thread<State>, unknown>;
  return thread as Thread<State>;
}
