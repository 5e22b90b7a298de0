import { readRun } from "../../durable/read-run.js";
import type { Recording } from "../../durable/read/recording.js";
import { sharedIds } from "../fingerprints.js";
import { checkSameEnd, type Ending, type Undisturbed } from "./default-check.js";
import { Findings } from "./findings.js";
import { Frontier } from "./frontier.js";
import { onlyOf, readOnly } from "./only.js";
import { RUN_ID, THREAD_ID } from "./environment.js";
import { UNDISTURBED, chooserOf, notDeterministic, type Case, type Fault } from "./path.js";
import { runTrial, type TrialResult } from "./run-trial.js";
import { readerOf, type AnyRuns } from "./process.js";
import type { Scenario, Trial } from "./trial.js";

/** One way in which a graph fails its check. */
export interface ExploreFailure {
  /** What the check threw, or a `GraphError` if the run would never end. */
  readonly error: unknown;
  /** The fewest that cause it, in the order in which they strike. Orders are not among them. */
  readonly faults: readonly (Exclude<Fault, "order"> | "timeout")[];
  /** What happens, in plain words. */
  readonly story: string;
  /** A marble string for each node, as from `simulate`. `x` is where the process dies. */
  readonly lanes: Record<string, string>;
  /** What the store holds of the run, for the inspector. */
  readonly recording: Recording;
  /** Given as the option `only`, it runs just this case. */
  readonly only: string;
}

/** What `explore` has found. */
export interface Exploration {
  /** The number of cases that it has run and checked. */
  readonly runs: number;
  /** Whether nothing within the depth was left out. */
  readonly complete: boolean;
  /** Those with the fewest faults first. */
  readonly failures: readonly ExploreFailure[];
}

interface Checked extends Ending {
  readonly context: unknown;
  readonly order: readonly string[];
  readonly runs: AnyRuns;
}

export type Check = (run: Checked) => unknown;

interface Bounds {
  readonly faults: readonly Fault[];
  readonly depth: number;
  readonly maxRuns: number;
}

/** Runs the cases of one graph and input, and checks each. */
export class Search {
  private undisturbed: Undisturbed | undefined;

  constructor(
    private readonly scenario: Scenario,
    private readonly check: Check | undefined,
  ) {}

  async all({ faults, depth, maxRuns }: Bounds): Promise<Exploration> {
    const frontier = new Frontier(faults, depth);
    const findings = new Findings();
    let runs = 0;
    let complete = true;
    let result = await this.runUndisturbed();
    while (true) {
      const { trial, end } = result;
      if (end.kind === "infeasible") complete &&= end.isCertain;
      else {
        runs++;
        const failure = await this.failureOf(result);
        if (failure) findings.add(trial.path, failure.error, trial.faults.lostSteps);
      }
      // What an order was waiting for may come after all, if a fault strikes meanwhile.
      frontier.add(trial.path);
      const next = frontier.take();
      if (!next) break;
      if (runs >= maxRuns) {
        complete = false;
        break;
      }
      result = await this.runTrial(next, false);
    }
    const failures = [];
    for (const found of findings.all) {
      const [{ trial }] = await this.runTwice(found.case);
      failures.push(await this.describe(trial, found.error));
    }
    return { runs, complete, failures };
  }

  async one(only: string): Promise<Exploration> {
    const { chooser, confirm } = readOnly(this.scenario.plan, only);
    if (!this.check) await this.runUndisturbed();
    const result = await runTrial(this.scenario, chooser, true);
    confirm(result.end.kind !== "infeasible");
    const failure = await this.failureOf(result);
    const failures = failure ? [await this.describe(result.trial, failure.error)] : [];
    return { runs: 1, complete: false, failures };
  }

  private async runUndisturbed(): Promise<TrialResult> {
    const [result, again] = await this.runTwice(UNDISTURBED);
    if (result.end.kind === "stuck") throw result.end.error;
    const ending = await this.endOf(result.trial);
    const { state } = await this.endOf(again.trial);
    this.undisturbed = { ...ending, dataIds: sharedIds(ending.state, state) };
    return result;
  }

  /** Throws unless the case goes the same way both times. */
  private async runTwice(wanted: Case): Promise<[TrialResult, TrialResult]> {
    const first = await this.runTrial(wanted, true);
    const second = await this.runTrial(wanted, true);
    first.trial.trace!.checkSame(second.trial.trace!);
    return [first, second];
  }

  private async runTrial(wanted: Case, isTraced: boolean): Promise<TrialResult> {
    const result = await runTrial(this.scenario, chooserOf(wanted), isTraced);
    const missed = wanted.deviations[result.trial.path.deviations.length];
    if (missed) throw notDeterministic(`only one came to ${wanted.earlier[missed.at]!.about}`);
    return result;
  }

  private async failureOf({ trial, end }: TrialResult): Promise<{ error: unknown } | undefined> {
    if (end.kind === "stuck") return end;
    const { check } = this;
    const runs = readerOf(this.scenario.plan, trial.store);
    const ending = await this.endOf(trial, runs);
    const { context, scheduler, faults } = trial;
    try {
      if (check && (await check({ ...ending, context, order: scheduler.order, runs })) === false)
        throw new Error("The check gave false.");
      const isAsked = faults.hasCancelled && ending.status === "cancelled";
      if (!check && !isAsked) checkSameEnd(ending, this.undisturbed!);
      return undefined;
    } catch (error) {
      return { error };
    }
  }

  private async endOf(
    trial: Trial,
    runs = readerOf(this.scenario.plan, trial.store),
  ): Promise<Ending> {
    const { status, state, error } = (await runs.get(await this.lastRunOf(trial)))!;
    return { status: status as Ending["status"], state, error };
  }

  /** An input that has come too late to join is a run of its own. */
  private async lastRunOf({ store }: Trial): Promise<string> {
    if (!this.scenario.steers) return RUN_ID;
    const turns = await store.list({ threadId: THREAD_ID });
    return turns.findLast(({ joined }) => joined === undefined)!.runId;
  }

  private async describe(trial: Trial, error: unknown): Promise<ExploreFailure> {
    const { path, story, trace, store } = trial;
    return {
      error,
      faults: path.faults.map(({ kind }) => kind as ExploreFailure["faults"][number]),
      story: story.join(", then ") || "nothing goes wrong",
      lanes: trace!.lanes.marbles,
      recording: await readRun(store, await this.lastRunOf(trial)),
      only: onlyOf(this.scenario.plan, path),
    };
  }
}
