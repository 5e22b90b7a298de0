import { Subject } from "rxjs";
import { v4 as uuid } from "uuid";
import { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { quote } from "../../shared/wording.js";
import { decode, encode } from "../format/codec.js";
import { encodeChecked } from "../format/encode-checked.js";
import { defined } from "../format/entries.js";
import { decide } from "../lifecycle/decide.js";
import type { Site } from "../read/host.js";
import type { ScheduleWrite, StoredSchedule } from "../store/shared-data.js";
import { Ticks } from "./cron.js";
import type { HeaderFields, Submission } from "./header.js";
import type { CallOrder } from "./call-order.js";
import type { Schedule, ScheduleOptions } from "./schedule-options.js";

/** What a schedule's text holds. */
type ScheduleData = Omit<Schedule, "name">;

/** Orders the calls on schedules as those on one run. No real run's id has a NUL. */
const TARGET = { runId: "\0schedules", threadId: null };

/**
 * The schedules of a graph or a queue. Each write names the text that it replaces, and a tick's write
 * is one with the creation of its run. So of all processes that see a tick, one makes the run.
 */
export class Schedules {
  /** Tells of each schedule that this process has set. */
  readonly changed$ = new Subject<void>();

  constructor(
    private readonly site: Site,
    private readonly callOrder: CallOrder,
    private readonly submitRun: (submission: Submission, fields: HeaderFields) => Promise<void>,
  ) {}

  async set(name: string, options: ScheduleOptions): Promise<void> {
    const { store } = this.site.repository;
    const scope = this.scope("schedule()");
    const { cron, timeZone = "UTC", input = {} } = options;
    const ticks = new Ticks(cron, timeZone);
    const owner = () => ({ what: "The input", parts: Object.entries(input) });
    // Encoded now, so that a later change to the input counts for nothing.
    const given = defined<ScheduleOptions>({ ...options, timeZone, input });
    const own = dataOf({ name, text: encodeChecked(given, this.site.maxStepBytes, owner) });

    const replace = async (stored: StoredSchedule | undefined) => {
      const { lastAt, lastRunId } = (stored && unlessDamaged(stored)) ?? {};
      // A missed tick stays due, since a process sets its schedules again after downtime.
      const from = Math.min(Date.now(), (stored?.dueAt ?? Infinity) - 1);
      const nextAt = ticks.after(Math.max(from, lastAt ?? 0));
      const next = storable({ ...own, nextAt, lastAt, lastRunId });
      return store.writeSchedule({ scope, name, expect: stored?.text ?? null, next });
    };
    await this.change(scope, name, replace);
    this.changed$.next();
  }

  /** False if there was none. */
  async remove(name: string): Promise<boolean> {
    const { store } = this.site.repository;
    const scope = this.scope("unschedule()");
    const answer = await this.change(scope, name, async (stored) =>
      stored ? store.writeSchedule({ scope, name, expect: stored.text, next: null }) : "unknown",
    );
    return answer === "ok";
  }

  async list(): Promise<Schedule[]> {
    const scope = this.scope("schedules()");
    await this.callOrder.afterRun(TARGET.runId);
    const all = await this.site.repository.store.schedules(scope);
    return all
      .sort((a, b) => (a.name < b.name ? -1 : 1))
      .map((stored) => ({ name: stored.name, ...dataOf(stored) }));
  }

  dueBy(time: number): Promise<StoredSchedule[]> {
    return this.site.repository.store.schedules(this.scope("work()"), time);
  }

  /** Submits one run for the ticks that have come, unless another process does. Gives the next tick. */
  tick(stored: StoredSchedule): Promise<number> {
    return this.callOrder.inOrder(TARGET, async () => {
      const { store } = this.site.repository;
      const { scope, name, text, dueAt } = stored;
      const data = dataOf(stored);
      const ticks = new Ticks(data.cron, data.timeZone);
      const lastAt = ticks.latest(dueAt, Date.now());
      const nextAt = ticks.after(lastAt);
      const write = (next: ScheduleData) => ({ scope, name, expect: text, next: storable(next) });

      const last = data.lastRunId === undefined ? undefined : await store.get(data.lastRunId);
      if (last && decide(last, { type: "tick" })[1].includes("skip-tick")) {
        await store.writeSchedule(write({ ...data, nextAt }));
      } else {
        const lastRunId = uuid();
        const next = { ...data, nextAt, lastAt, lastRunId };
        await this.submit(next, write(next));
      }
      return nextAt;
    });
  }

  private async submit(
    data: ScheduleData & { readonly lastAt: number; readonly lastRunId: string },
    tick: ScheduleWrite,
  ): Promise<void> {
    const { lastAt, lastRunId: runId, input, threadId } = data;
    const labels = { schedule: tick.name, tick: new Date(lastAt).toISOString() };
    const metadata = { ...labels, ...data.metadata };
    const ifBusy = threadId === undefined ? undefined : "enqueue";
    await this.submitRun(
      { ...data, runId, metadata, ifBusy, tick, mustBeNew: true },
      { input },
    ).catch((error: GraphError) => {
      // The id is new, so the conflict is the schedule's: another process was first.
      if (error.code !== "RUN_EXISTS") throw error;
    });
  }

  /** Starts over whenever the schedule has changed since it was read. */
  private change<Answer extends string>(
    scope: string,
    name: string,
    write: (stored: StoredSchedule | undefined) => Promise<Answer>,
  ): Promise<Answer> {
    return this.callOrder.inOrder(TARGET, async () => {
      for (;;) {
        const all = await this.site.repository.store.schedules(scope);
        const answer = await write(all.find((stored) => stored.name === name));
        if (answer !== "conflict") return answer;
      }
    });
  }

  private scope(where: string): string {
    const { queue, graph } = this.site;
    if (queue !== null) return `queue ${queue}`;
    if (graph !== undefined) return `graph ${graph}`;
    const message = `${where}: the graph needs a name, by which its schedules are known. Give it one: build({ name: "orders" }).`;
    throw new GraphError("INVALID_OPTION", message);
  }
}

const storable = (data: ScheduleData) => ({
  text: encode(defined<Values>(data)),
  dueAt: data.nextAt,
});

const dataOf = ({ name, text }: Pick<StoredSchedule, "name" | "text">): ScheduleData =>
  decode<ScheduleData>(text, () => `Schedule ${quote(name)}`);

/** Setting a damaged schedule again mends it. */
function unlessDamaged(stored: StoredSchedule): ScheduleData | undefined {
  try {
    return dataOf(stored);
  } catch (error) {
    if ((error as GraphError).code !== "DAMAGED_JOURNAL") throw error;
    return undefined;
  }
}
