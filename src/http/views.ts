import { ReplaySubject, defer, finalize, map, share, type Observable } from "rxjs";
import { encodeUpdate, updateOf, type RemoteProgress } from "../client/wire/protocol.js";
import { diff } from "../durable/format/diff.js";
import { event } from "./event-stream.js";

const snapshotEvent = (snapshot: RemoteProgress): string => event(encodeUpdate({ snapshot }));

function patchEvent(before: RemoteProgress, after: RemoteProgress): string {
  const patch = diff(before, after, "identity");
  if (!patch) return "";
  try {
    return event(encodeUpdate(updateOf(patch)));
  } catch {
    // A patch is nested deeper than its value, and so may be refused where that is not.
    return snapshotEvent(after);
  }
}

/** One moment of a thread as clients see it. Its watchers share the work of writing it. */
export class View {
  private static count = 0;
  private readonly serial = View.count++;
  private exposed: RemoteProgress | undefined;
  /** By the serial of the earlier view, since holding that view would keep the whole chain alive. */
  private last: { readonly from: number | undefined; readonly text: string } | undefined;

  constructor(private readonly expose: () => RemoteProgress) {}

  /** Made when it is first read, which for most views of a slow reader is never. */
  get progress(): RemoteProgress {
    this.exposed ??= this.expose();
    return this.exposed;
  }

  /** A snapshot, or the patch from an earlier view. Empty if nothing that a client sees differs. */
  eventSince(earlier: View | undefined): string {
    if (this.last && this.last.from === earlier?.serial) return this.last.text;
    const text = earlier
      ? patchEvent(earlier.progress, this.progress)
      : snapshotEvent(this.progress);
    this.last = { from: earlier?.serial, text };
    return text;
  }
}

/** The views of each thread, from one subscription for all who watch it and find its files in one `folder`. */
export function sharedViews<Progress>(
  progressOf$: (threadId: string) => Observable<Progress>,
  exposing: (threadId: string, folder: string) => (progress: Progress) => RemoteProgress,
): (threadId: string, folder: string) => Observable<View> {
  const watched = new Map<string, Observable<View>>();
  return (threadId, folder) =>
    defer(() => {
      const known = watched.get(folder);
      if (known) return known;
      const expose = exposing(threadId, folder);
      const views$: Observable<View> = progressOf$(threadId).pipe(
        map((progress) => new View(() => expose(progress))),
        finalize(() => {
          if (watched.get(folder) === views$) watched.delete(folder);
        }),
        share({ connector: () => new ReplaySubject(1) }),
      );
      watched.set(folder, views$);
      return views$;
    });
}
