import { firstValueFrom, isObservable, type Observable, Subscription } from "rxjs";
import type { Entry } from "../../durable/format/entries.js";
import type { JournalIndex } from "../../durable/journal/journal-index.js";
import { RunRepository } from "../../durable/journal/run-repository.js";
import { hasEnded } from "../../durable/lifecycle/decide.js";
import type { Store } from "../../durable/store/store.js";
import type { Interrupt, Notice } from "../../engine/index.js";
import { GraphError } from "../../shared/graph-error.js";
import { messageOf, quote } from "../../shared/wording.js";
import { laneName } from "../lane-name.js";
import type { TimerGroup } from "../simulation/timer-group.js";
import type { AnyRuns } from "./process.js";
import type { Item, Scheduler } from "./scheduler.js";
import type { TrackedRun } from "./story.js";

export const RUN_ID = "explored";
export const THREAD_ID = "explored";

export interface EnvironmentOptions {
  readonly onInterrupt?: ((interrupt: Interrupt, context: unknown) => unknown) | undefined;
  readonly notices?: Observable<Notice> | undefined;
  readonly steers?: Observable<unknown> | undefined;
}

interface Parts {
  readonly options: EnvironmentOptions;
  readonly context: unknown;
  readonly store: Store;
  readonly timerGroup: TimerGroup;
  readonly scheduler: Scheduler;
  readonly trackedRun: (runId: string) => TrackedRun;
  /** Makes a call in the present process, and again in the next if that dies before it resolves. */
  readonly command: (call: (runs: AnyRuns) => Promise<unknown>) => void;
  readonly refuse: (error: unknown) => void;
}

/** A stream of notices or inputs, as far as it has come. */
interface Source {
  isOpen: boolean;
  /** The number of its values that are ready. */
  waiting: number;
}

/** The people and services around a run, which outlive its processes: they answer, notify and steer. */
export class Environment {
  private readonly repository: RunRepository;
  private readonly subscription = new Subscription();
  /** By run and id, the open questions that have been put, each with its answer once that is ready. */
  private readonly asked = new Map<string, Map<string, { item?: Item }>>();
  /** The runs whose questions may have changed. */
  private readonly changed = new Set<string>();
  private readonly sources: Source[] = [];
  /** The positions in the run's inbox of the notices that a child has been given. */
  private readonly passedOn = new Set<number>();
  private steers: Source | undefined;

  constructor(private readonly parts: Parts) {
    this.repository = new RunRepository(parts.store);
  }

  /** Whether an answer, a notice or an input may yet get ready. */
  get isMoreToCome(): boolean {
    const questions = [...this.asked.values()].flatMap((open) => [...open.values()]);
    return (
      questions.some(({ item }) => !item) ||
      this.sources.some(({ isOpen, waiting }) => isOpen && waiting === 0)
    );
  }

  /** Whether the thread may get another input. */
  get maySteer(): boolean {
    return !!this.steers && (this.steers.isOpen || this.steers.waiting > 0);
  }

  open(): void {
    const { options, command } = this.parts;
    if (options.notices) {
      this.follow(options.notices, ({ name, value }, id) => ({
        name: `${name} (notice)`,
        phrase: `the notice ${quote(name)} comes`,
        finish: () => command((runs) => this.notify(runs, { name, value }, id)),
      }));
    }
    if (options.steers) {
      this.steers = this.follow(options.steers, (input, runId, number) => ({
        name: `${number} (steer)`,
        phrase: `input ${number} of steers comes`,
        finish: () =>
          command((runs) =>
            runs.thread(THREAD_ID).send(input as never, { runId, ifBusy: "steer" }),
          ),
      }));
    }
  }

  close(): void {
    this.subscription.unsubscribe();
    this.parts.timerGroup.end();
  }

  noteCommit(runId: string, entries: readonly Entry[]): void {
    const isChild = this.parts.trackedRun(runId).keys.length > 0;
    const asks = entries.some(
      ({ type }) => type === "interrupt" || type === "refusal" || (type === "wait" && isChild),
    );
    if (asks || this.asked.get(runId)?.size) this.changed.add(runId);
  }

  /** Puts the questions that have been stored, and drops those that are over. False if nothing has changed. */
  async look(): Promise<boolean> {
    const runIds = [...this.changed];
    this.changed.clear();
    for (const runId of runIds) await this.lookAt(runId);
    return runIds.length > 0;
  }

  private async lookAt(runId: string): Promise<void> {
    const { record, index } = await this.repository.load(runId);
    const asked = this.asked.get(runId) ?? new Map<string, { item?: Item }>();
    this.asked.set(runId, asked);
    if (record.parent !== undefined && !hasEnded(record)) await this.passOn(runId, index);
    const open = hasEnded(record) ? [] : index.openQuestions();
    for (const [id, { item }] of asked) {
      if (open.some((question) => question.id === id)) continue;
      asked.delete(id);
      if (item) this.parts.scheduler.delete(item);
    }
    for (const { id, step, node, path = [], position } of open) {
      const question = index.describe([id]).interrupts[0]!;
      if (question.refused !== undefined) throw misfit(question);
      if (asked.has(id) || index.isUnsettled(id) || !this.parts.options.onInterrupt) continue;
      const tracked = this.parts.trackedRun(runId);
      const lane = laneName([...tracked.keys, ...path], node);
      this.ask(runId, question, {
        id: `${tracked.id} ${step} answer ${position}`,
        name: `${lane} (answer)`,
        phrase: `the answer to \`${lane}\` comes`,
      });
    }
  }

  /** Gives a child the notices that came before it waited, and that the run has not taken. */
  private async passOn(childId: string, index: JournalIndex): Promise<void> {
    const names = noticesWantedBy(index);
    if (names.length === 0) return;
    const run = await this.repository.load(RUN_ID);
    for (const [position, message] of (await this.repository.inbox(run.record, 0)).entries()) {
      if (message.type !== "notice" || !names.includes(message.name)) continue;
      if (run.index.usedMessages.has(position) || this.passedOn.has(position)) continue;
      const { name, value } = message;
      names.splice(names.indexOf(name), 1);
      this.passedOn.add(position);
      this.parts.command((runs) => runs.notify(childId, name, value, { id: String(position) }));
    }
  }

  private ask(runId: string, question: Interrupt, description: Omit<Item, "finish">): void {
    const { options, context, timerGroup, scheduler, command, refuse } = this.parts;
    const { id } = question;
    const asked = this.asked.get(runId)!;
    const pending: { item?: Item } = {};
    const answer = async () => {
      const given = await options.onInterrupt!(question, context);
      return isObservable(given) ? firstValueFrom(given) : given;
    };
    const offer = (value: unknown) => {
      if (asked.get(id) !== pending) return;
      const finish = () => {
        asked.delete(id);
        command((runs) => runs.answer(runId, { [id]: value }));
      };
      pending.item = { ...description, finish };
      scheduler.add(pending.item);
    };
    asked.set(id, pending);
    timerGroup.run(answer).then(offer, (cause) => refuse(unanswered(question, cause)));
  }

  private follow<T>(
    values$: Observable<T>,
    itemOf: (value: T, id: string, number: number) => Omit<Item, "id">,
  ): Source {
    const { timerGroup, scheduler, refuse } = this.parts;
    const source = { isOpen: true, waiting: 0 };
    const stream = this.sources.push(source);
    let count = 0;
    const next = (value: T) => {
      const id = `${RUN_ID}-${stream}-${++count}`;
      const item = itemOf(value, id, count);
      const finish = () => {
        source.waiting--;
        item.finish();
      };
      source.waiting++;
      scheduler.add({ ...item, id, stream: source, finish });
    };
    const complete = () => {
      source.isOpen = false;
    };
    this.subscription.add(
      timerGroup.run(() => values$.subscribe({ next, complete, error: refuse })),
    );
    return source;
  }

  /** A notice is the run's, unless a child waits for its name. One that comes too late is dropped. */
  private async notify(runs: AnyRuns, { name, value }: Notice, id: string): Promise<void> {
    const { store, options } = this.parts;
    for (const record of await store.list({})) {
      if (record.parent === undefined || hasEnded(record)) continue;
      const { index } = await this.repository.read(record);
      if (noticesWantedBy(index).includes(name))
        return runs.notify(record.runId, name, value, { id });
    }
    const sent = options.steers
      ? runs.thread(THREAD_ID).notify(name, value, { id })
      : runs.notify(RUN_ID, name, value, { id });
    await sent.catch((error: GraphError) => {
      if (error.code !== "RUN_ENDED") throw error;
    });
  }
}

const noticesWantedBy = (index: JournalIndex): string[] =>
  index.describe(index.openIds()).waits?.flatMap(({ name }) => name ?? []) ?? [];

const misfit = ({ node, refused }: Interrupt): GraphError =>
  new GraphError(
    "INVALID_ANSWER",
    `explore(): the answer of onInterrupt does not fit the question of node ${quote(node)}: ${refused}`,
    { node },
  );

const unanswered = ({ node }: Interrupt, cause: unknown): GraphError =>
  new GraphError(
    "UNANSWERED_INTERRUPT",
    `explore(): node ${quote(node)} asked a question, and onInterrupt gave no answer: ${messageOf(cause)}`,
    { node, cause },
  );
