import { START } from "../../plan/names.js";
import type { Values } from "../../shared/plain.js";
import { deltaOf } from "../../state/write.js";
import type {
  DiscardEntry,
  DropEntry,
  EndEntry,
  Entry,
  ForkEntry,
  HaltEntry,
  InboxMessage,
  RecallEntry,
  SettleEntry,
  StepEntry,
  StepPlace,
  StoredWrite,
} from "../format/entries.js";
import { frozen } from "../format/frozen.js";
import { reviveError } from "../format/stored-error.js";
import { waitOf, type OpenedEntry } from "../journal/step-record.js";
import { callerAt, callerOf } from "../replay/record-step.js";
import type { RecordedPlace, RecordedRoute, RecordedStart, RecordedWrite } from "./recording.js";
import { StepLog } from "./step-log.js";

export const storedDelta = (writes: readonly StoredWrite[]): Values =>
  deltaOf(frozen(writes), (name) => writes.find((write) => write.name === name)?.of);

const routesOf = ({ routes = [] }: Partial<StepEntry>): RecordedRoute[] =>
  routes.flat().map(({ to, sent }) => ({ to, ...(sent && { sent: storedDelta(sent) }) }));

const keyOf = ({ stepId, pathAttempts }: RecordedPlace) => [stepId, ...pathAttempts].join();

/** Turns a journal into the steps of a recording, entry by entry. */
export class StepReader {
  readonly logs: StepLog[] = [];
  readonly updates: RecordedWrite[] = [];
  readonly steers: (RecordedWrite & { readonly id: string })[] = [];
  readonly starts = new Map<string, RecordedStart>();
  /** The latest step of each id. */
  private readonly byId = new Map<string, StepLog>();
  /** The steps that have entered their subgraph and are not committed, by their path and name. */
  private readonly subgraphs = new Map<string, Set<StepLog>>();
  /** The count of each `catch-up` entry whose step has had no entry since. */
  private readonly caughtUp = new Map<string, number>();
  /** The recalls of the steps that have had no entry since, which would say where they are. */
  private readonly recalls = new Map<string, RecallEntry[]>();
  private readonly waits = new Map<string, OpenedEntry>();
  /** For each subgraph step, the steps in it that have waited. */
  private readonly waitingIn = new Map<string, Set<StepLog>>();

  constructor(private readonly inbox: readonly InboxMessage[]) {}

  add(entry: Entry): void {
    switch (entry.type) {
      case "step":
      case "fork":
        return entry.node === START ? this.start(entry) : this.commit(entry);
      case "emit":
        return this.logAt(entry).emit({ time: entry.at, delta: storedDelta(entry.writes) });
      case "discard":
        return this.discard(entry);
      case "interrupt":
      case "wait":
        return this.open(entry);
      case "answers":
        for (const [id, value] of entry.answers)
          this.ownerOf(id)?.settle(id, { byTime: false, value }, entry.at);
        return;
      case "settle":
        return this.settle(entry);
      case "refusal":
        return this.ownerOf(entry.id)?.unsettle(entry.id);
      case "park":
        return this.byId.get(entry.step)?.withdraw(entry.withdrawn ?? []);
      case "update":
        this.updates.push({ time: entry.at, delta: storedDelta(entry.writes) });
        return;
      case "steer":
        this.steers.push({ id: entry.id, time: entry.at, delta: storedDelta(entry.writes) });
        return;
      case "recall":
        if (!this.recalls.has(entry.step)) this.recalls.set(entry.step, []);
        this.recalls.get(entry.step)!.push(entry);
        return;
      case "catch-up":
        this.caughtUp.set(entry.step, entry.count);
        return;
      case "end":
        return this.end(entry);
      case "halt":
        for (const id of entry.withdrawn ?? []) this.ownerOf(id)?.withdraw([id]);
        return this.fail(entry);
      case "drop":
        this.byId.get(entry.step)?.withdraw();
        return this.fail(entry);
    }
  }

  private start(entry: StepEntry | ForkEntry): void {
    const { parent, path = [], since, pathAttempts } = entry;
    if (parent) {
      const calls = entry.calls?.filter((id) => !id.startsWith(parent));
      const outer = { calls, path: path.slice(0, -1), pathAttempts: pathAttempts?.slice(0, -1) };
      const log = this.logOf({ step: parent, node: path.at(-1)!, since, ...outer });
      // A subgraph begins with its step, and a called graph at any time after.
      if (calls?.length === entry.calls?.length) log.call(since);
      const key = JSON.stringify(path);
      this.subgraphs.set(key, (this.subgraphs.get(key) ?? new Set<StepLog>()).add(log));
    }
    const place = this.placeOf(entry);
    const defaults = frozen(entry.defaults ?? {});
    this.starts.set(keyOf(place), { ...place, defaults, routes: routesOf(entry as StepEntry) });
  }

  /** A fork's step is committed once more when it has its routes. */
  private commit(entry: StepEntry | ForkEntry): void {
    const { at, workedUntil = at, deltas = [] } = entry;
    const remembered = entry.type === "step" ? frozen(entry.remembered) : undefined;
    if (entry.emitter) {
      this.byId.get(entry.emitter)?.remember(remembered);
      return this.byId.get(entry.emitter)?.routeEmitted(entry.index!, routesOf(entry as StepEntry));
    }
    const log = this.logAt(entry);
    log.routes = routesOf(entry as StepEntry);
    log.remember(remembered);
    const time = log.writes[0]?.time ?? workedUntil;
    // If its router had failed, its node may have run again.
    if (log.status === "done" && !entry.emitted) log.writes.length = 0;
    for (const writes of deltas) log.writes.push({ time, delta: storedDelta(writes) });
    if (log.status === "done") return;
    log.finish(workedUntil);
    this.subgraphsLike(log)?.delete(log);
  }

  private discard(entry: DiscardEntry): void {
    const { step, at, delay, failedSteps = [] } = entry;
    const error = reviveError(entry.error);
    for (const place of failedSteps) this.logAt(place).fail(error, at);
    this.logAt(entry).discard(error, at, delay);
    this.waitingIn.get(step)?.forEach((log) => log.withdraw());
  }

  private open(entry: OpenedEntry): void {
    const log = this.logAt(entry);
    this.waits.set(entry.id, entry);
    log.open(waitOf(entry), entry.at);
    for (const call of entry.calls ?? []) {
      const caller = this.byId.get(callerOf(call));
      if (caller) caller.waitedAt = entry.at;
    }
    for (const outer of entry.within ?? []) {
      this.waitingIn.set(outer, (this.waitingIn.get(outer) ?? new Set<StepLog>()).add(log));
    }
  }

  /** The entry is from when the node came back to the wait, which had ended before that. */
  private settle({ id, at, byTime, value, message }: SettleEntry): void {
    const log = this.ownerOf(id);
    if (byTime) log?.settle(id, { byTime }, this.waits.get(id)?.until ?? at);
    else if (message !== undefined)
      log?.settle(id, { byTime: false, value }, this.inbox[message]?.at ?? at);
  }

  private end(entry: EndEntry): void {
    this.fail(entry);
    if (entry.kept) for (const log of this.logs) log.withdraw();
  }

  private fail({ at, error, failedSteps = [] }: EndEntry | HaltEntry | DropEntry): void {
    const thrown = error?.code === "NODE_FAILED" && error.cause ? error.cause : error;
    for (const place of failedSteps) this.logAt(place).fail(thrown && reviveError(thrown), at);
  }

  private logAt(entry: StepPlace): StepLog {
    const log = this.logOf(entry);
    log.call(entry.since);
    return log;
  }

  private logOf(entry: StepPlace): StepLog {
    const place = this.placeOf(entry);
    let log = this.byId.get(entry.step);
    if (log && keyOf(log.place) !== keyOf(place)) {
      this.subgraphsLike(log)?.delete(log);
      log = undefined;
    }
    if (log?.status === "failed" && this.subgraphsLike(log)?.has(log)) log.reopen();
    if (!log || log.status === "failed") {
      const failed = log;
      log = new StepLog(place, entry.since);
      this.logs.push(log);
      if (failed) log.takeOver(failed);
      this.byId.set(entry.step, log);
    }
    if (this.caughtUp.has(entry.step)) log.catchUp(this.caughtUp.get(entry.step)!);
    this.caughtUp.delete(entry.step);
    for (const recall of this.recalls.get(entry.step) ?? []) log.recall(frozen(recall));
    this.recalls.delete(entry.step);
    return log;
  }

  private placeOf(place: StepPlace): RecordedPlace {
    const { step, node, path = [], pathAttempts, calls, compensates } = place;
    return {
      node,
      path,
      stepId: step,
      pathAttempts: pathAttempts ?? path.map((_, at) => this.inferAttempt(path.slice(0, at + 1))),
      ...callerAt(calls),
      ...(compensates && { compensates }),
    };
  }

  /** Format 1 stores no `pathAttempts`. A subgraph's attempt is known if all its steps in flight agree. */
  private inferAttempt(path: readonly string[]): number {
    let agreed: number | undefined;
    for (const { attempt } of this.subgraphs.get(JSON.stringify(path)) ?? []) {
      agreed ??= attempt;
      if (attempt === 1 || attempt !== agreed) return 1;
    }
    return agreed ?? 1;
  }

  private subgraphsLike({ place: { path, node } }: StepLog): Set<StepLog> | undefined {
    return this.subgraphs.get(JSON.stringify([...path, node]));
  }

  private ownerOf(waitId: string): StepLog | undefined {
    return this.byId.get(this.waits.get(waitId)?.step ?? "");
  }
}
