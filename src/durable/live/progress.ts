import {
  defer,
  distinctUntilChanged,
  filter,
  finalize,
  mergeMap,
  of,
  scan,
  takeWhile,
  type Observable,
} from "rxjs";
import type { Values } from "../../shared/plain.js";
import { IdentityKeeper } from "../format/keep-identity.js";
import type { News } from "../journal/feed.js";
import { errorOf } from "../journal/run-repository.js";
import { hasEnded } from "../lifecycle/decide.js";
import type { Host } from "../read/host.js";
import { openWaits } from "../read/look-back.js";
import type { RunStatus } from "../store/store.js";
import { callsIn, withDelta } from "./calls.js";
import type { Channel } from "./channel.js";
import { Mirror } from "./mirror.js";
import { withWrites } from "./overlay.js";
import { PendingInputs } from "./pending.js";
import { NOTHING, isOver, type RunProgress } from "./run-progress.js";
import { factsReader, type StoredFacts } from "./stored-facts.js";
import { updates$, type Update } from "./updates.js";

/** What one subscription works with. The mirror holds a replay, and so is changed in place. */
interface Tools {
  readonly runId: string;
  readonly mirror: Mirror;
  readonly pending: PendingInputs;
  readonly identity: IdentityKeeper;
}

/** The fold of a run's updates so far. */
interface View {
  readonly host: Host;
  readonly initial: Values;
  readonly final: RunProgress | undefined;
  readonly joined: string | undefined;
  readonly shown: RunProgress | undefined;
  /** Whether `shown` was made with the news of the steps in flight. */
  readonly hasNews: boolean;
  /** What has to be worked out again before more is shown: all of it, or all but the state. */
  readonly outdated: "all" | "activity" | undefined;
}

/**
 * A run's progress: at once, and then at each change until it has ended. That of a turn which joins
 * another run goes on as that run's.
 */
export const progress$ = (host: Host, runId: string, channel: Channel): Observable<RunProgress> =>
  defer(() => {
    const mirror = new Mirror();
    const pending = new PendingInputs(host, runId);
    const tools: Tools = { runId, mirror, pending, identity: new IdentityKeeper() };
    const prepare = factsReader(host, pending, mirror.index);
    const start: View = {
      host,
      initial: {},
      final: undefined,
      joined: undefined,
      shown: undefined,
      hasNews: false,
      outdated: "all",
    };
    return updates$(host, runId, { channel, prepare, triggers$: pending.changed$ }).pipe(
      mergeMap(inputsOf),
      scan((view, input) => viewAfter(view, input, tools), start),
      distinctUntilChanged((a, b) => a.shown === b.shown && a.joined === b.joined),
      takeWhile(({ joined }) => joined === undefined, true),
      finalize(() => {
        mirror.close();
        pending.close();
      }),
      mergeMap(({ joined, shown }) =>
        joined === undefined ? of(shown) : progress$(host, joined, channel),
      ),
      filter((progress) => progress !== undefined),
      takeWhile((progress) => !isOver(progress), true),
    );
  });

type Input = Update<StoredFacts> | { readonly type: "before-delta" };

/** What came before a token, such as a failed attempt's text being taken back, is a value of its own. */
const inputsOf = (update: Update<StoredFacts>): Input[] =>
  update.type === "news" && update.news.type === "delta"
    ? [{ type: "before-delta" }, update]
    : [update];

function viewAfter(view: View, update: Input, tools: Tools): View {
  // A finished run needs no replay, and so can be read after any change to the graph.
  if (view.final && !view.shown) return showing(view, view.final, tools);
  switch (update.type) {
    case "read": {
      const { hasReadPending, ...facts } = update.prepared;
      const next = { ...view, ...facts };
      return hasReadPending ? withOldActivity(next) : next;
    }
    case "entry":
      tools.mirror.apply(update, view.host.plan);
      return { ...view, outdated: "all" };
    case "before-delta":
      return view.shown ? refreshed(view, "running", true, tools) : view;
    case "news":
      return withNews(view, update.news, tools);
    case "caught-up": {
      if (view.final) return showing(view, view.final, tools);
      const { status } = update.record;
      // A run that is claimed stores its input a moment later. Until then, `state` is not its own.
      const isStarting = status === "running" && !tools.mirror.index.hasBegun;
      return refreshed(view, isStarting ? "queued" : status, update.hasNews, tools);
    }
  }
}

const withOldActivity = (view: View): View => ({ ...view, outdated: view.outdated ?? "activity" });

/** A token is added to what is shown, so its cost does not grow with the run. */
function withNews(view: View, news: News, { mirror }: Tools): View {
  const { shown } = view;
  const flight = mirror.note(news);
  if (flight && news.type === "start") return withOldActivity(view);
  if (!flight || !shown || news.type !== "delta") return view;
  const state = withWrites(view.host.plan.shape, shown.state, flight, news.writes);
  const calls = withDelta(shown.calls, mirror, flight, news.writes);
  if (state === shown.state && calls === shown.calls) return view;
  return { ...view, shown: Object.freeze({ ...shown, state, calls }) };
}

/** Works out again, from the mirror, whatever is outdated. */
function refreshed(before: View, status: RunStatus, hasNews: boolean, tools: Tools): View {
  const { runId, mirror } = tools;
  const outdated = status === before.shown?.status ? before.outdated : "all";
  if (!outdated && hasNews === before.hasNews) return before;
  const view = { ...before, hasNews, outdated: undefined };
  const running = status === "running" ? runningNodes(mirror, hasNews) : NOTHING;
  const calls = hasEnded({ status }) ? NOTHING : callsIn(mirror);
  if (outdated !== "all") return showing(view, { ...view.shown!, running, calls }, tools);

  const state = liveState(view, mirror);
  const end = mirror.index.ends.at(-1);
  const { interrupts, waits = NOTHING } = openWaits(mirror.index, status);
  const error = end?.status === status ? errorOf(end, runId, state) : undefined;
  return showing(view, { runId, status, state, running, calls, interrupts, waits, error }, tools);
}

function liveState({ host, initial }: View, { engine, inFlight }: Mirror): Values {
  let state = engine?.run.mergedState() ?? initial;
  for (const flight of inFlight.values()) {
    state = withWrites(host.plan.shape, state, flight, flight.deltas.flat());
  }
  return state;
}

/** With commits alone to go by, a step counts from when it is reached. */
function runningNodes({ engine, inFlight, index }: Mirror, hasNews: boolean): string[] {
  const steps = hasNews
    ? [...inFlight.values()].map(({ step }) => step)
    : (engine?.run.steps() ?? []).filter(({ id }) => !index.recordOf(id)?.isParked);
  const own = steps.filter(({ parent, node }) => !parent && node.body);
  return [...new Set(own.map(({ node }) => node.name))];
}

function showing(view: View, progress: Omit<RunProgress, "pending">, tools: Tools): View {
  const { error, ...rest } = progress;
  const pending = tools.pending.notIn(tools.mirror.index);
  const shown = tools.identity.keep(view.shown, Object.freeze({ ...rest, pending, error }));
  return { ...view, shown };
}
