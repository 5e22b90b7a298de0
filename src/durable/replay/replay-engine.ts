import { AsyncSubject, type Subscription } from "rxjs";
import { RunHandle, type RunRequest } from "../../engine/index.js";
import type { Plan } from "../../plan/plan.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import type { Author } from "../../state/field.js";
import type { Entry } from "../format/entries.js";
import { withOwnInstances } from "../format/instances.js";
import type { JournalIndex } from "../journal/journal-index.js";
import { CallReplays } from "./call-replays.js";
import { Replay, type Replayed } from "./replay.js";
import { replacedByDelta, replacedByWrites, seedsFrom } from "./stored-values.js";

/** How the engine has ended. */
export type Result = { readonly state: Values } | { readonly error: GraphError };

type Opened = Pick<JournalIndex, "opening" | "header">;

/** The engine, started with a `Replay` as its outermost interceptor. It runs no user code until that goes live. */
export class ReplayEngine {
  readonly run: RunHandle;
  readonly replay: Replay;
  /** Gives the result if the engine ends, also to a late subscriber. */
  readonly result$ = new AsyncSubject<Result>();
  readonly subscription: Subscription;
  private failure: GraphError | undefined;

  constructor(request: Omit<RunRequest, "seeds">, base: Values, index: Opened) {
    const { plan, input, interceptors = [] } = request;
    const seeds = (author: Author) => {
      const { opening } = index;
      const replaces = opening
        ? replacedByWrites(opening.deltas?.flat() ?? [])
        : replacedByDelta(input);
      return seedsFrom(plan.shape, withOwnInstances(base), author, replaces);
    };
    const end = (result: Result) => {
      this.result$.next(result);
      this.result$.complete();
    };
    this.replay = new Replay(plan, () => this.run);
    const replays = new CallReplays(plan, () => this.run, this.replay);
    // A fork has its source's suffix, and a run of an older release may have none.
    const idSeed = () => `${index.header.at}${index.header.suffix ?? ""}`;
    this.run = new RunHandle({
      ...request,
      seeds,
      idSeed,
      isStored: true,
      interceptors: [replays, ...interceptors],
    });
    this.subscription = this.run.result$.subscribe({
      next: (state) => end({ state }),
      error: (error: GraphError) => {
        this.failure = error;
        end({ error });
      },
    });
  }

  /** Replays one entry. */
  apply(entry: Entry): Replayed | undefined {
    try {
      return this.replay.apply(entry);
    } catch (error) {
      this.subscription.unsubscribe();
      // An engine that has failed reaches no further entry. These two codes say better why.
      const { failure } = this;
      throw failure && ["MAX_TURNS", "ABORTED"].includes(failure.code) ? failure : error;
    }
  }
}

/** A replay that never goes live. `maxTurns` and `timeout` do not apply to it. */
export const readOnlyRun = (plan: Plan, base: Values, index: Opened): ReplayEngine =>
  new ReplayEngine({ plan, input: undefined, settings: {}, isUnbounded: true }, base, index);
