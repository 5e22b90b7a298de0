import { LRUCache } from "lru-cache";
import { connect, delay, lastValueFrom, take, takeUntil, takeWhile, type Observable } from "rxjs";
import type { RemoteProgress } from "../../client/wire/protocol.js";
import type { Serving } from "../../durable/serving.js";
import { filesIn, linking } from "./links.js";
import { contentOf, type FileKind } from "./recognize.js";

export interface ShownFile extends FileKind {
  readonly bytes: Uint8Array;
}

/** A page asks for its files soon after it is shown their URLs. */
const REMEMBERED_FOR = 60_000;
const MOST_REMEMBERED = 10_000;
/** How long it may take to hear of a file that a step in another process has just written. */
const NEWS_DELAY = 1000;

/**
 * The files that clients may have: those in what they see of a thread. The store also has the files
 * of hidden fields, and does not yet have those of a step in flight, so it cannot decide that.
 */
export class ShownFiles {
  /** Spares reading the whole thread for each of its files. */
  private readonly recent = new LRUCache<string, FileKind>({
    max: MOST_REMEMBERED,
    ttl: REMEMBERED_FOR,
  });

  constructor(private readonly serving: Pick<Serving, "readFile">) {}

  /** Gives the function that makes URLs of the files in what a client sees. */
  linking(threadId: string, folder: string): (progress: RemoteProgress) => RemoteProgress {
    const link = linking(folder);
    return (progress) => {
      const linked = link(progress);
      for (const { hash, mediaType, form } of filesIn(linked))
        this.recent.set(hash + threadId, { mediaType, form });
      return linked;
    };
  }

  /** `linked$` is what the client sees of the thread. */
  async find(
    threadId: string,
    hash: string,
    linked$: Observable<RemoteProgress>,
  ): Promise<ShownFile | undefined> {
    const kind = this.recent.get(hash + threadId);
    const bytes = kind && (await this.serving.readFile(threadId, hash));
    if (bytes) return { ...kind, bytes };

    const fileIn = (linked: unknown) => filesIn(linked).find((file) => file.hash === hash);
    const untilKnown$ = linked$.pipe(
      connect((shared$) => shared$.pipe(takeUntil(shared$.pipe(take(1), delay(NEWS_DELAY))))),
      takeWhile((linked) => linked.status === "running" && !fileIn(linked), true),
    );
    const file = fileIn(await lastValueFrom(untilKnown$, { defaultValue: undefined }));
    return file && { mediaType: file.mediaType, form: file.form, bytes: contentOf(file.value) };
  }
}
