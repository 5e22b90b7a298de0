import { raise, type Spawning } from "../../engine/index.js";
import type { GraphError } from "../../shared/graph-error.js";
import { headerOf, headerText } from "../client/header.js";
import { LIST_OPTIONS } from "../options.js";
import type { Host } from "../read/host.js";
import { openedState } from "../read/opened-state.js";
import { ChildRecorder } from "../replay/child-recorder.js";
import type { Committer } from "../replay/committer.js";
import type { ChildRun, NewRun } from "../store/store.js";

/** What a run's owner does to its children. */
export interface ChildControl {
  readonly wake: (child: ChildRun) => void;
  /** Resolves when the cancels are stored. */
  readonly cancel: (parent: string, only: ReadonlySet<string>) => Promise<void>;
}

/** Lets a run spawn children, each checked and stored as `submit` would. */
export const spawningOf = (
  { maxStepBytes }: Host,
  parent: NewRun,
  committer: Committer,
  onStored: (child: ChildRun) => void,
): Spawning =>
  new ChildRecorder({
    committer,
    parent,
    onStored,
    expected: LIST_OPTIONS,
    headerText(plan, input, lineage) {
      try {
        openedState(plan, {}, input);
        return headerText(headerOf({}, { input, lineage }), maxStepBytes);
      } catch (error) {
        throw raise(error as GraphError);
      }
    },
  });
