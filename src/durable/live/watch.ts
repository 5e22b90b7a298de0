import { concatMap, defer, finalize, takeWhile, type Observable } from "rxjs";
import { aboutCall, type GraphEvent } from "../../engine/index.js";
import { deltaOf } from "../../state/write.js";
import { joinedBy } from "../format/entries.js";
import type { News } from "../journal/feed.js";
import { isAtRest } from "../lifecycle/decide.js";
import { EventProjector, type StoredEvent } from "../read/event-projector.js";
import type { Host } from "../read/host.js";
import { withStates } from "../read/past-and-live.js";
import { hostFinder } from "../read/versions.js";
import type { Channel } from "./channel.js";
import { Mirror } from "./mirror.js";
import { updates$, type EntryUpdate, type Update } from "./updates.js";

/** A run's stored events, and among them those of its steps in flight, until it is at rest. */
export const watch$ = (host: Host, runId: string, channel: Channel): Observable<GraphEvent> =>
  defer(() => {
    const view = new EventView(host, runId);
    return updates$(host, runId, { channel, prepare: hostFinder(host) }).pipe(
      takeWhile((update) => update.type !== "caught-up" || !isAtRest(update.record)),
      concatMap((update) => {
        const joined = update.type === "entry" && joinedBy(update.entry);
        return joined ? watch$(host, joined, channel) : view.eventsOf(update);
      }),
      finalize(() => view.mirror.close()),
    );
  });

/** Gives each event once, whether the news or the journal has it first. */
class EventView {
  readonly mirror: Mirror;
  private readonly projector: EventProjector;
  /** The steps whose `node-start` has been given, and that have not had to start over since. */
  private readonly started = new Set<string>();
  private hasBase = false;

  constructor(
    private host: Host,
    private readonly runId: string,
  ) {
    this.mirror = new Mirror((stepId) => this.started.delete(stepId));
    this.projector = new EventProjector(runId, {});
  }

  eventsOf(update: Update<Host>): GraphEvent[] {
    if (update.type === "news") return this.eventsOfNews(update.news);
    if (update.type === "entry") return this.eventsOfEntry(update);
    if (update.type === "read") this.host = update.prepared;
    return [];
  }

  private eventsOfEntry(update: EntryUpdate): GraphEvent[] {
    const { mirror, projector, started } = this;
    const { entry, base } = update;
    if (!this.hasBase) projector.state = base;
    this.hasBase ||= "node" in entry || (entry.type === "end" && entry.patch !== undefined);

    const flight = "step" in entry ? mirror.inFlight.get(entry.step ?? "") : undefined;
    let deltasGiven = flight?.deltas.length ?? 0;
    if (entry.type === "claim") started.clear();
    if (entry.type === "park" && deltasGiven > 0) started.delete(entry.step);
    const events: StoredEvent[] = [];
    for (const event of projector.eventsOf(entry)) {
      if (event.type === "delta" && deltasGiven > 0) deltasGiven--;
      else if (event.type !== "node-start" || this.markStarted(event.stepId)) events.push(event);
    }
    if (entry.type === "step") started.delete(entry.step);
    const replayed = mirror.apply(update, this.host.plan);
    return withStates(this.host, entry, events, replayed, {
      engine: mirror.engine,
      calls: mirror.index.calls,
    });
  }

  private eventsOfNews(news: News): GraphEvent[] {
    const flight = this.mirror.note(news);
    if (!flight) return [];
    const { step: stepId, time, attempt } = news;
    const { path, node, calls } = flight.start;
    const call = aboutCall(calls);
    const from = call ? this.mirror.index.calls.get(call.callId)?.committed : flight.step.arrival;
    const { compensates } = flight.step;
    const role = call ?? (compensates && { compensates });
    const about = { runId: this.runId, time, path, node, stepId, attempt, ...role };
    if (news.type === "chunk") return [{ type: "chunk", ...about, chunk: news.chunk }];
    if (news.type === "start") {
      const isNew = this.markStarted(stepId);
      return isNew ? [{ type: "node-start", ...about, state: from?.state ?? {} }] : [];
    }
    const kindOf = (name: string) => news.writes.find((write) => write.name === name)?.of;
    return [{ type: "delta", ...about, delta: deltaOf(news.writes, kindOf) }];
  }

  /** Notes that a step has started. False if that was known. */
  private markStarted(stepId: string): boolean {
    if (this.started.has(stepId)) return false;
    this.started.add(stepId);
    return true;
  }
}
