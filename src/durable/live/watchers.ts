import { catchError, defer, from, mergeMap, of, takeUntil, type Observable } from "rxjs";
import type { GraphEvent } from "../../engine/index.js";
import type { Host } from "../read/host.js";
import { sharedByKey } from "../read/shared-by-key.js";
import type { Channel } from "./channel.js";
import { progress$ } from "./progress.js";
import type { RunProgress } from "./run-progress.js";
import { threadProgress$ } from "./thread-progress.js";
import { watch$ } from "./watch.js";

interface Parts {
  readonly host: Host;
  readonly channel: Channel;
  /** Resolves when the store shows what this process has so far been told to do with the run. */
  readonly reach: (runId: string) => Promise<string>;
  /** Errors at `close`. */
  readonly closed$: Observable<never>;
}

type Streams<T> = (id: string) => Observable<T>;

/** The live streams of one `durable()`. All who watch the same thing share one subscription. */
export class Watchers {
  private readonly events: Streams<GraphEvent>;
  private readonly runs: Streams<RunProgress>;
  private readonly threads: Streams<RunProgress>;

  constructor(private readonly parts: Parts) {
    const { host, channel } = parts;
    this.events = sharedByKey((runId) => watch$(host, runId, channel));
    this.runs = sharedByKey((runId) => progress$(host, runId, channel), "latest");
    this.threads = sharedByKey((threadId) => threadProgress$(host, threadId, this.runs), "latest");
  }

  watch$(runId: string): Observable<GraphEvent> {
    return this.ofRun$(runId, this.events);
  }

  progress$(runId: string): Observable<RunProgress> {
    return this.ofRun$(runId, this.runs);
  }

  /** It has no ending that `close` could cut off, so that is no error here. */
  thread$(threadId: string): Observable<RunProgress> {
    return defer(() =>
      this.threads(threadId).pipe(takeUntil(this.parts.closed$.pipe(catchError(() => of(true))))),
    );
  }

  private ofRun$<T>(runId: string, streams: Streams<T>): Observable<T> {
    const { reach, closed$ } = this.parts;
    return defer(() => from(reach(runId)).pipe(mergeMap(streams), takeUntil(closed$)));
  }
}
