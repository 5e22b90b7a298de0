import type { Subscription } from "rxjs";
import { execute$ } from "../../engine/run/execute.js";
import { Run, type RunRequest } from "../../engine/run/run.js";
import type { Step } from "../../engine/step/step.js";
import { compile } from "../../plan/compile.js";
import { isSubgraph, type Plan } from "../../plan/plan.js";
import { adoptState } from "../../state/adopt-state.js";
import type { Author } from "../../state/field.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { messageOf } from "../../shared/wording.js";
import type { Entry } from "../format/entries.js";
import { mismatch } from "../errors.js";
import { Replay } from "./replay.js";

/** How the engine has ended. */
export type Result = { readonly state: Values } | { readonly error: GraphError };

/** The engine, started with a `Replay` as its seam. It runs no user code until that hands over. */
export class ReplayRun {
  readonly replay = new Replay();
  readonly run: Run;
  readonly subscription: Subscription;
  result: Result | undefined;

  constructor(
    request: Omit<RunRequest, "seam" | "seeds">,
    base: Values,
    onEnd?: (result: Result) => void,
  ) {
    const seeds = (author: Author) => seedsFrom(request.plan, base, author);
    const end = (result: Result) => {
      this.result = result;
      onEnd?.(result);
    };
    this.run = new Run({ ...request, seeds, seam: this.replay });
    this.subscription = execute$(this.run).subscribe({
      next: (state) => end({ state }),
      error: (error: GraphError) => end({ error }),
    });
  }

  /** Replays one entry. Gives the step that it is about, if any. */
  apply(entry: Entry): Step | undefined {
    try {
      return this.replay.apply(entry);
    } catch (error) {
      this.subscription.unsubscribe();
      // These say more than that the engine, having failed, did not reach the entry.
      const failure = this.result && "error" in this.result ? this.result.error : undefined;
      throw failure && ["MAX_TURNS", "ABORTED"].includes(failure.code) ? failure : error;
    }
  }
}

/** A thread may hold fields of other graphs, which this one leaves alone. */
function seedsFrom({ shape }: Plan, base: Values, author: Author): Values {
  const own = Object.entries(base).filter(([name]) => shape.byName.has(name));
  try {
    return adoptState(shape, Object.fromEntries(own), author);
  } catch (error) {
    throw mismatch(`the state that it starts from is refused (${messageOf(error)})`, {
      cause: error,
    });
  }
}

/** A replay that only looks, for as long as it likes: it meets no limit. */
export const readOnlyRun = (plan: Plan, runId: string, base: Values): ReplayRun =>
  new ReplayRun({ plan: withoutLimits(plan), input: undefined, settings: { runId } }, base);

const withoutLimits = (plan: Plan): Plan =>
  compile({
    ...plan,
    settings: { ...plan.settings, timeout: undefined, maxTurns: Infinity },
    nodes: plan.nodes.map(({ name, body, settings }) => ({
      name,
      body: isSubgraph(body) ? withoutLimits(body) : body,
      settings: { ...settings, timeout: undefined },
    })),
  });
