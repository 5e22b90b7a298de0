import { v4 as uuid } from "uuid";
import { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { quote } from "../../shared/wording.js";
import { firstSnapshot } from "../../state/snapshot.js";
import { unknownThread } from "../errors.js";
import { withOwnInstances } from "../format/instances.js";
import type { ThreadState } from "../journal/threads.js";
import type { Host } from "../read/host.js";
import { ownState } from "../read/look-back.js";
import { replacedByDelta, seedsFrom } from "../replay/stored-values.js";
import { applyUpdate } from "../replay/update.js";
import { pointBefore } from "./rewind-point.js";
import { checkFileSizes } from "./file-limit.js";

/** Reads and writes the state that a thread's next run starts from, while no run does. */
export class ThreadStates {
  constructor(private readonly host: Host) {}

  async read(threadId: string): Promise<Values | undefined> {
    const { repository, plan } = this.host;
    const { length, state } = await repository.threads.latest(threadId);
    if (length === 0 && (await repository.store.list({ threadId, limit: 1 })).length === 0)
      return undefined;
    return ownState(plan.shape, state);
  }

  update(threadId: string, delta: unknown): Promise<void> {
    const { shape } = this.host.plan;
    return this.change(threadId, ({ state }) => {
      const author = { node: null, newId: () => uuid() };
      const seeds = seedsFrom(shape, withOwnInstances(state), author, replacedByDelta(delta));
      const { writes, snapshot } = applyUpdate(
        firstSnapshot({ shape, start: shape.start }, seeds),
        delta,
      );
      checkFileSizes(writes, this.host.maxStepBytes);
      return {
        ...state,
        ...Object.fromEntries(writes.map(({ name }) => [name, snapshot.state[name]])),
      };
    });
  }

  async rewind(threadId: string, runId: string): Promise<void> {
    await this.checkFree(threadId);
    const state = await this.before(threadId, runId);
    await this.change(threadId, () => state);
  }

  async copy(threadId: string, newId: string, before: string | undefined): Promise<void> {
    const { threads, store } = this.host.repository;
    if (!(await store.getThread(threadId))) throw unknownThread(threadId);
    const state =
      before === undefined
        ? (await threads.latest(threadId)).state
        : await this.before(threadId, before);
    const write = { expect: 0, entry: threads.firstEntry(state) };
    if (!(await store.getThread(newId)) && (await store.writeThread(newId, write)) === "ok") return;
    const message = `Thread ${quote(newId)} exists already. Delete it, or pick another id.`;
    throw new GraphError("THREAD_EXISTS", message);
  }

  async prune(threadId: string): Promise<void> {
    const { threads } = this.host.repository;
    await this.checkFree(threadId);
    await this.write(threadId, (latest) => [threads.firstEntry(latest.state)], true);
  }

  private async checkFree(threadId: string): Promise<void> {
    const { repository } = this.host;
    const thread = await repository.store.getThread(threadId);
    if (!thread) throw unknownThread(threadId);
    if (thread.heldBy !== null) throw await repository.threadBusy(threadId);
  }

  /** The thread's state when one of its turns began, or joined a run. */
  private async before(threadId: string, runId: string): Promise<Values> {
    const { repository } = this.host;
    const run = await repository.load(runId);
    const point = run.record.threadId === threadId && (await pointBefore(this.host, run));
    const state =
      point && (await repository.threadAt(run.record, point.rewindTo, point.rewindPatch));
    if (state) return state;
    const message = `Run ${quote(runId)} has not run on thread ${quote(threadId)}. Take an id from list({ threadId }).`;
    throw new GraphError("UNKNOWN_RUN", message);
  }

  private change(threadId: string, next: (latest: ThreadState) => Values): Promise<void> {
    const { threads } = this.host.repository;
    return this.write(threadId, (latest) => threads.nextEntry(latest, next(latest)));
  }

  /** Starts over whenever something else has been added to the thread meanwhile. */
  private async write(
    threadId: string,
    textsOf: (latest: ThreadState) => string[],
    prune = false,
  ): Promise<void> {
    const { repository } = this.host;
    const { store } = repository;
    let answer: string | undefined;
    while (answer !== "ok") {
      const latest = await repository.threads.latest(threadId);
      let expect = latest.storedLength;
      for (const entry of textsOf(latest)) {
        answer = await store.writeThread(threadId, { expect, entry, prune });
        expect++;
        if (answer === "thread-busy") throw await repository.threadBusy(threadId);
        if (answer === "conflict") break;
      }
    }
  }
}
