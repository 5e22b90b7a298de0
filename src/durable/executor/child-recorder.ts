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
import type { GraphError } from "../../shared/graph-error.js";
import { optionFaults } from "../../shared/options.js";
import type { Values } from "../../shared/plain.js";
import { headerOf, headerText } from "../client/header.js";
import { defined, type Lineage, type StoredError, type WaitEntry } from "../format/entries.js";
import { frozen } from "../format/frozen.js";
import { reviveError } from "../format/stored-error.js";
import { LIST_OPTIONS } from "../options.js";
import { openedState } from "../read/opened-state.js";
import type { Committer } from "../replay/committer.js";
import { ownerAt, stepsAround } from "../replay/record-step.js";
import type { ChildRun, NewRun } from "../store/store.js";

const MAX_CHILDREN = 100_000;
const MAX_GENERATIONS = 100;

interface Parts {
  readonly committer: Committer;
  readonly parent: NewRun;
  readonly maxStepBytes: number;
  readonly onStored: (child: ChildRun) => void;
}

/** Checks each child of a durable run as `submit` would, and creates it in the commit of its wait. */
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
    const { committer, parent } = this.parts;
    const { plan, lock, detach } = request;
    if (committer.index.children.size >= MAX_CHILDREN)
      throw tooMany(step, `more than ${MAX_CHILDREN} children in one run. Let children spawn some`);
    const graph = plan.settings.name!;
    // A graph that spawns itself has its workers where the parent has.
    const { queue = graph === parent.graph ? (parent.queue ?? undefined) : undefined } = request;
    const metadata = { ...parent.metadata, ...request.metadata };
    const [fault] = optionFaults(() => "spawn()", { graph, queue, metadata }, LIST_OPTIONS);
    if (fault) throw refusal(step, fault);
    const lineage = detach ? undefined : this.lineageOf(step, request);
    const entries = [this.headerTextOf(request, lineage)];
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

  /** A child's first entry. Throws if its graph refuses the input. */
  private headerTextOf({ plan, input }: SpawnRequest, lineage: Lineage | undefined): string {
    try {
      openedState(plan, {}, input);
      return headerText(headerOf({}, { input, lineage }), this.parts.maxStepBytes);
    } catch (error) {
      throw raise(error as GraphError);
    }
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
