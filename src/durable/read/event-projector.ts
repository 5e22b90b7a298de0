import { aboutCall, withJsonError, type GraphEvent } from "../../engine/index.js";
import { START } from "../../plan/names.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import type {
  DropEntry,
  EmitEntry,
  EndEntry,
  Entry,
  HaltEntry,
  StepEntry,
  StepPlace,
  StoredWrite,
} from "../format/entries.js";
import { reviveError } from "../format/stored-error.js";
import { errorOf, stateAfter } from "../journal/run-repository.js";
import { isBreakpoint } from "../journal/step-record.js";
import { storedDelta } from "./step-reader.js";

type Stateless<Event> = Event extends { type: "run-start" | "node-start" | "node-end" }
  ? Omit<Event, "state">
  : Event;

/** An event as the journal alone can tell it. Only `run-end` has a `state`, and there are no chunks. */
export type StoredEvent<State = Values, Delta = Values> = Stateless<
  Exclude<GraphEvent<State, Delta>, { type: "chunk" }>
>;

/** Turns a journal into events, entry by entry. */
export class EventProjector {
  /** The steps whose `node-start` has been given since the run's last claim. */
  private readonly started = new Set<string>();
  private hasBegun = false;

  constructor(
    private readonly runId: string,
    /** What the next end entry's patch starts from. */
    public state: Values,
  ) {}

  eventsOf(entry: Entry): StoredEvent[] {
    if (entry.type === "step") return entry.node === START ? this.opening(entry) : this.step(entry);
    if (entry.type === "emit") return [...this.start(entry), this.delta(entry, entry.writes)];
    if (entry.type === "steer")
      return [
        { type: "steer", ...this.stamp(entry.at), delta: storedDelta(entry.writes), id: entry.id },
      ];
    if (entry.type === "end") return this.ending(entry);
    if (entry.type === "halt" || entry.type === "drop") return this.halting(entry);
    if (entry.type === "claim") {
      this.started.clear();
      return this.hasBegun ? [{ type: "run-start", ...this.stamp(entry.at) }] : [];
    }
    if (entry.type === "interrupt") {
      const { id, value, key } = entry;
      const start = isBreakpoint(entry) ? [] : this.start(entry);
      return [
        ...start,
        {
          type: "interrupt",
          ...this.about(entry, entry.at),
          id,
          value,
          ...(key !== undefined && { key }),
        },
      ];
    }
    if (entry.type === "wait") return this.start(entry);
    if (entry.type !== "discard") return [];
    const { delay } = entry;
    const failure = { ...this.about(entry, entry.at), error: reviveError(entry.error) };
    return [
      ...this.start(entry),
      withJsonError<StoredEvent>(
        delay === undefined
          ? { type: "node-error", ...failure }
          : { type: "node-retry", ...failure, delay },
      ),
    ];
  }

  private opening(entry: StepEntry): StoredEvent[] {
    const { parent, path = [], since } = entry;
    const calls = entry.calls?.filter((id) => !id.startsWith(parent!));
    this.hasBegun = true;
    const start: StoredEvent[] = parent
      ? this.start({
          step: parent,
          node: path.at(-1)!,
          path: path.slice(0, -1),
          since,
          ...(calls && { calls }),
        })
      : [{ type: "run-start", ...this.stamp(since) }];
    return [...start, ...this.routes(entry)];
  }

  private step(entry: StepEntry): StoredEvent[] {
    const about = this.about(entry, entry.at);
    const deltas = (entry.deltas ?? []).map((writes) => this.delta(entry, writes));
    if (entry.emitter) return [...deltas, ...this.routes(entry)];
    const start = this.start(entry);
    this.started.delete(entry.step);
    return [...start, ...deltas, { type: "node-end", ...about }, ...this.routes(entry)];
  }

  private delta(entry: StepEntry | EmitEntry, writes: readonly StoredWrite[]): StoredEvent {
    return { type: "delta", ...this.about(entry, entry.at), delta: storedDelta(writes) };
  }

  private routes(entry: StepEntry): StoredEvent[] {
    const targets = entry.routes?.flat().map(({ to }) => to);
    return targets ? [{ type: "route", ...this.about(entry, entry.at), targets }] : [];
  }

  private ending(entry: EndEntry): StoredEvent[] {
    const { at, status, failedSteps = [] } = entry;
    const state = stateAfter(this.state, [entry]);
    this.state = state;
    const error = errorOf(entry, this.runId, state);
    return [
      ...this.failures(failedSteps, at, error),
      { type: "run-end", ...this.stamp(at), status, state, ...(error && { error }) },
    ];
  }

  private halting(entry: HaltEntry | DropEntry): StoredEvent[] {
    const { at, step: within, failedSteps = [] } = entry;
    const error = entry.error && (reviveError(entry.error) as GraphError);
    const failures = this.failures(failedSteps, at, error);
    if (entry.type === "drop") return failures;
    const rollback = { ...this.stamp(at, entry.path), error: error!, ...(within && { within }) };
    return [...failures, { type: "rollback", ...rollback }];
  }

  private failures(places: readonly StepPlace[], at: number, error?: GraphError): StoredEvent[] {
    return places.flatMap((place): StoredEvent[] => [
      ...this.start(place),
      withJsonError({ type: "node-error", ...this.about(place, at), error: error?.cause ?? error }),
    ]);
  }

  private start(place: StepPlace): StoredEvent[] {
    if (this.started.has(place.step)) return [];
    this.started.add(place.step);
    return [{ type: "node-start", ...this.about(place, place.since), attempt: 1 }];
  }

  private stamp(time: number, path: readonly string[] = []) {
    return { runId: this.runId, time, path };
  }

  private about({ step, node, path, calls, attempt = 1, compensates }: StepPlace, time: number) {
    return {
      ...this.stamp(time, path),
      node,
      stepId: step,
      attempt,
      ...(compensates && { compensates }),
      ...aboutCall(calls),
    };
  }
}
