import { v4 as uuid } from "uuid";
import {
  failure,
  lockOfParent,
  raise,
  refusal,
  siteText,
  type ChildEnd,
  type SpawnRequest,
  type Spawning,
  type StepView,
  type Wait,
} from "../../engine/index.js";
import type { Plan } from "../../plan/plan.js";
import { optionFaults, type Expectations } from "../../shared/options.js";
import type { Values } from "../../shared/plain.js";
import { defined, type Lineage, type StoredError, type WaitEntry } from "../format/entries.js";
import { frozen } from "../format/frozen.js";
import { reviveError } from "../format/stored-error.js";
import type { ChildRun, NewRun } from "../store/store.js";
import type { Committer } from "./committer.js";
import { ownerAt, stepsAround } from "./record-step.js";

const MAX_CHILDREN = 100_000;
const MAX_GENERATIONS = 100;

interface Parts {
  readonly committer: Committer;
  readonly parent: NewRun;
  /** What a run's `graph`, `queue` and `metadata` must be. */
  readonly expected: Expectations;
  /** Gives a child's first entry. Throws if its graph refuses the input. */
  readonly headerText: (plan: Plan, input: unknown, lineage: Lineage | undefined) => string;
  readonly onStored: (child: ChildRun) => void;
}

/** Creates the children of a durable run, each in the commit that says so. */
export class ChildRecorder implements Spawning {
  constructor(private readonly parts: Parts) {}

  spawn(step: StepView, wait: Wait, request: SpawnRequest): Promise<void> {
    const { committer, onStored } = this.parts;
    const { id, key, child: runId, failures, detour } = wait;
    const child = this.childOf(step, runId!, request);
    const place = { ...committer.stamp(step), within: stepsAround(step) };
    const entry = defined<WaitEntry>({
      type: "wait",
      ...place,
      id,
      key,
      child: runId,
      failures,
      detour,
    });
    const owner = () => ownerAt(step, "The key of spawn() in", []);
    const stored = [committer.commit(entry, owner, { children: [child] })];
    if (request.detach)
      stored.push(committer.commit({ type: "settle", at: place.at, step: step.id, id }, owner));
    return Promise.all(stored).then(() => onStored(child));
  }

  resultOf({ child: runId }: Wait, end: ChildEnd | undefined): unknown {
    if (!end) return runId;
    const state = frozen(end.state as Values | undefined);
    if (!end.error) return state;
    throw Object.assign(reviveError(end.error as StoredError) as Error, { runId, state });
  }

  private childOf(step: StepView, runId: string, request: SpawnRequest): ChildRun {
    const { committer, parent, expected, headerText } = this.parts;
    const { plan, input, lock, detach } = request;
    if (committer.index.children.size >= MAX_CHILDREN)
      throw tooMany(step, `more than ${MAX_CHILDREN} children in one run. Let children spawn some`);
    const graph = plan.settings.name!;
    // A graph that spawns itself has its workers where the parent has.
    const { queue = graph === parent.graph ? (parent.queue ?? undefined) : undefined } = request;
    const metadata = { ...parent.metadata, ...request.metadata };
    const [fault] = optionFaults(() => "spawn()", { graph, queue, metadata }, expected);
    if (fault) throw refusal(step, fault);
    const lineage = detach ? undefined : this.lineageOf(step, request);
    const entries = [headerText(plan, input, lineage)];
    return {
      runId,
      token: uuid(),
      graph,
      // The parent was written for this version's input and state.
      version: plan.settings.version?.toString(),
      queue: queue ?? null,
      metadata,
      lock,
      entries,
      detached: detach,
    };
  }

  private lineageOf(step: StepView, { lock }: SpawnRequest): Lineage {
    const { committer, parent } = this.parts;
    const { depth = 0, locks: above = [] } = committer.index.header.lineage ?? {};
    const locks = parent.lock ? [...above, parent.lock.key] : above;
    if (lock && locks.includes(lock.key)) throw lockOfParent(step, lock.key);
    if (depth >= MAX_GENERATIONS)
      throw tooMany(step, `children more than ${MAX_GENERATIONS} deep. Give the recursion an end`);
    return { token: parent.token, depth: depth + 1, locks };
  }
}

const tooMany = (step: StepView, what: string) =>
  raise(failure("LIMIT_EXCEEDED", `${siteText(step)} spawns ${what}.`, step));
