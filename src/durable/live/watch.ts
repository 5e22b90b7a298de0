import { concatMap, defer, finalize, takeWhile, type Observable } from "rxjs";
import { aboutCall, type GraphEvent } from "../../engine/index.js";
import { deltaOf } from "../../state/write.js";
import { joinedBy } from "../format/entries.js";
import type { News } from "../journal/feed.js";
import { isAtRest } from "../lifecycle/decide.js";
import { EventProjector, type StoredEvent } from "../read/event-projector.js";
import type { Reading } from "../read/follow.js";
import type { Host } from "../read/host.js";
import { withStates } from "../read/past-and-live.js";
import { hostFinder } from "../read/versions.js";
import type { Channel } from "./channel.js";
import { Mirror } from "./mirror.js";
import { updates$, type Update } from "./updates.js";

/** A run's stored events, and among them those of its steps in flight, until it is at rest. */
export const watch$ = (host: Host, runId: string, channel: Channel): Observable<GraphEvent> =>
  defer(() => {
    const view = new EventView(host, runId);
    const findHost = hostFinder(host);
    const prepare = async (reading: Reading) => void (view.host = await findHost(reading));
    return updates$(host, runId, { channel, prepare }).pipe(
      takeWhile((update) => update.type !== "present" || !isAtRest(update.record)),
      concatMap((update) => {
        const joined = update.type === "entry" && joinedBy(update.entry);
        return joined ? watch$(host, joined, channel) : view.eventsOf(update);
      }),
      finalize(() => view.mirror.close()),
    );
  });

/** Tells each event once, whether the news or the journal has it first. */
class EventView {
  readonly mirror: Mirror;
  private readonly projector: EventProjector;
  /** The steps whose `node-start` has been told, and that have not had to start over since. */
  private readonly started = new Set<string>();
  private hasBase = false;

  constructor(
    public host: Host,
    private readonly runId: string,
  ) {
    this.mirror = new Mirror(
      () => this.host.plan,
      (stepId) => this.started.delete(stepId),
    );
    this.projector = new EventProjector(runId, {});
  }

  eventsOf(update: Update): GraphEvent[] {
    if (update.type === "present") return [];
    if (update.type === "news") return this.eventsOfNews(update.news);
    const { mirror, projector, started } = this;
    const { entry, position, base } = update;
    if (!this.hasBase) projector.state = base;
    this.hasBase ||= "node" in entry || (entry.type === "end" && entry.patch !== undefined);

    let told = ("step" in entry && mirror.inFlight.get(entry.step ?? "")?.deltas.length) || 0;
    if (entry.type === "claim") started.clear();
    if (entry.type === "park" && told > 0) started.delete(entry.step);
    const isNew = (event: StoredEvent) =>
      event.type === "delta"
        ? told-- <= 0
        : event.type !== "node-start" || this.start(event.stepId);
    const events = projector.eventsOf(entry).filter(isNew);
    if (entry.type === "step") started.delete(entry.step);
    const replayed = mirror.apply(entry, position, base);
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
    if (news.type === "start")
      return this.start(stepId) ? [{ type: "node-start", ...about, state: from?.state ?? {} }] : [];
    const kindOf = (name: string) => news.writes.find((write) => write.name === name)?.of;
    return [{ type: "delta", ...about, delta: deltaOf(news.writes, kindOf) }];
  }

  /** Whether the step's start is still to be told. */
  private start(stepId: string): boolean {
    return this.started.size < this.started.add(stepId).size;
  }
}
