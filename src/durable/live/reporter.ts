import type { Observable } from "rxjs";
import type { GraphEvent, Interceptor, RunHandle, StepView, Work } from "../../engine/index.js";
import type { Write } from "../../state/write.js";
import type { Bulletin, Feed, News, NewsSource } from "../journal/feed.js";
import type { JournalWriter } from "../journal/journal-writer.js";
import { stepsAround, withKinds } from "../replay/record-step.js";

/** Chunks are never stored, and a step may give them without end. A late watcher gets this many. */
const KEPT_CHUNKS = 1000;

interface Parts {
  readonly feed: Feed;
  readonly runId: string;
  readonly token: string;
  readonly execution: number;
  readonly journal: JournalWriter;
  readonly run: () => RunHandle;
}

/** The news of a step's present attempt. */
interface Attempt {
  readonly start: News;
  readonly deltas: News[];
  readonly chunks: News[];
}

/** Tells a run's watchers what its steps in flight do, and keeps that for those who come later. */
export class Reporter implements Interceptor, NewsSource {
  private readonly attempts = new Map<string, Attempt>();
  private serial = 0;

  constructor(private readonly parts: Parts) {}

  open(): void {
    const { feed, runId } = this.parts;
    feed.sources.set(runId, this);
  }

  close(): void {
    const { feed, runId } = this.parts;
    if (feed.sources.get(runId) === this) feed.sources.delete(runId);
    this.attempts.clear();
  }

  work(step: StepView, next: () => Observable<Work>): Observable<Work> {
    if (!step.node.body) return next();
    const { id, attempt, node, path, calls } = step;
    const within = stepsAround(step) ?? [];
    const start = this.stamped(id, attempt, {
      type: "start",
      node: node.name,
      path,
      calls,
      within,
    });
    this.attempts.set(id, { start, deltas: [], chunks: [] });
    this.publish(start);
    return next();
  }

  write(step: StepView, written: readonly Write[]): void {
    const deltas = this.attempts.get(step.id)?.deltas;
    if (!deltas) return;
    const writes = withKinds(step.plan.shape, written);
    const news = this.stamped(step.id, step.attempt, { type: "delta", writes });
    deltas.push(news);
    this.publish(news);
  }

  discard({ id }: StepView): void {
    const start = this.attempts.get(id)?.start;
    if (start) this.attempts.set(id, { start, deltas: [], chunks: [] });
  }

  committed({ id }: StepView): void {
    this.attempts.delete(id);
  }

  receive(event: GraphEvent): void {
    if (event.type !== "chunk") return;
    const chunks = this.attempts.get(event.stepId)?.chunks;
    if (!chunks) return;
    const news = this.stamped(event.stepId, event.attempt, { type: "chunk", chunk: event.chunk });
    chunks.push(news);
    if (chunks.length >= 2 * KEPT_CHUNKS) chunks.splice(0, KEPT_CHUNKS);
    this.publish(news);
  }

  bulletin(isBrief: boolean): Bulletin {
    if (isBrief) return this.bulletinOf(this.serial, []);
    const news = this.parts
      .run()
      .steps()
      .flatMap(({ id }) => this.attempts.get(id) ?? [])
      .flatMap(({ start, deltas, chunks }) => [start, ...deltas, ...chunks.slice(-KEPT_CHUNKS)]);
    return this.bulletinOf(
      0,
      news.sort((a, b) => a.serial - b.serial),
    );
  }

  private stamped<const What extends object>(step: string, attempt: number, what: What) {
    const position = this.parts.journal.nextPosition;
    return Object.assign(what, {
      serial: ++this.serial,
      position,
      step,
      attempt,
      time: Date.now(),
    });
  }

  private publish(news: News): void {
    const { feed, runId } = this.parts;
    if (feed.runs.has(runId)) feed.runs.publish(runId, this.bulletinOf(news.serial - 1, [news]));
  }

  private bulletinOf(after: number, news: readonly News[]): Bulletin {
    const { token, execution } = this.parts;
    return { token, execution, after, upTo: this.serial, news };
  }
}
