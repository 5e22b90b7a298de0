import type { Choice, Item } from "./branch.js";
import type { StepView } from "./port.js";

/** An async iterable is pulled only while fewer of its branches than this are at work or in line. */
const MAX_AT_WORK = 1000;

/** The deltas of one step of a node with `each`. It is the `list` of the items that they leave as. */
export class Stream {
  /** The number of deltas that have left, in all attempts. */
  emitted = 0;
  /** That number when the node or its `onError` was last called. */
  emittedBeforeCall = 0;
  /** The stream that its own step descends from. */
  readonly outer: Stream | undefined;
  /** Is called once, when a full stream has room again. */
  onRoom: (() => void) | undefined = undefined;
  /** Where in logical order its next delta will stand. */
  nextFork: Choice | undefined = undefined;
  /** Whether a delta has left after its pass had stopped. */
  hasUnroutedDelta = false;
  private atWork = 0;

  constructor(
    /** That of its step's branch. */
    readonly item: Item | undefined,
    /** Takes the step that routes a delta. */
    readonly route: (emission: StepView) => void,
  ) {
    this.outer = emittedItem(item)?.list;
  }

  get hasRoom(): boolean {
    return this.atWork < MAX_AT_WORK;
  }

  /** A branch has begun to move, or stopped. To an outer stream, all of an inner one's count as one. */
  static count(item: Item | undefined, change: 1 | -1): void {
    for (let stream = emittedItem(item)?.list; stream; stream = stream.outer) {
      stream.atWork += change;
      const { onRoom } = stream;
      if (onRoom && stream.hasRoom) {
        stream.onRoom = undefined;
        onRoom();
      }
      if (stream.atWork !== (change > 0 ? 1 : 0)) return;
    }
  }
}

type EmittedItem = Item & { readonly list: Stream };

/** The innermost item of a stream that holds this one. */
export function emittedItem(item: Item | undefined): EmittedItem | undefined {
  while (item && !(item.list instanceof Stream)) item = item.parent;
  return item as EmittedItem | undefined;
}
