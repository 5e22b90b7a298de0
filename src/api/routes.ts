import type { Observable } from "rxjs";
import { makeSend, type RouterContext, type Send } from "../engine/index.js";
import { anything, checkOptions } from "../shared/options.js";
import type { DeltaOf, StateDefinition, StateOf, WholeOf } from "../state/define-state.js";
import type { StateDraft } from "../state/draft.js";

/** Changes the draft, or returns the whole state, for one branch. */
export type StateFilter<State extends StateDefinition> = (
  draft: StateDraft<StateOf<State>>,
) => WholeOf<State> | StateOf<State> | void;

/** A way on: a name, a name with a filter, or a `send`. */
export type Route<State extends StateDefinition, Target extends string = string> =
  Target | readonly [Target, StateFilter<State>] | Send<Target, DeltaOf<State>, StateFilter<State>>;

type Routes<State extends StateDefinition, Target extends string> =
  Route<State, Target> | readonly Route<State, Target>[];

/** Picks where a branch goes after a node. Of an Observable, the first value counts. */
export type Router<
  State extends StateDefinition,
  Context = unknown,
  Target extends string = string,
> = (
  state: StateOf<State>,
  ctx: RouterContext<Context>,
) => Routes<State, Target> | PromiseLike<Routes<State, Target>> | Observable<Routes<State, Target>>;

/**
 * A route that folds `delta` into its own branch: the way to fan out over a list.
 *
 * @example
 * builder.addConditionEdge("plan", ({ urls }) => urls.map((url) => send("fetch", { url })), {
 *   possibleTargets: ["fetch"],
 * });
 */
export const send = <
  const Target extends string,
  const Delta extends object = never,
  Filter = never,
>(
  target: Target,
  delta?: Delta,
  options?: { readonly stateFilter?: Filter },
): Send<Target, Delta, Filter> => {
  if (options !== undefined) checkOptions("send()", options, { stateFilter: anything });
  return makeSend(target, delta, options?.stateFilter);
};
