import type { Edge, PlanNode } from "../../plan/plan.js";
import type { Snapshot } from "../../state/snapshot.js";
import type { Linked, LinkedList } from "../rx/linked-list.js";
import type { StepView } from "./port.js";
import type { StepKey } from "./step-key.js";

/** One choice on a branch's way: the nth of a step's several exits, or of a list's several sends. */
export interface Choice {
  readonly parent: Choice | undefined;
  readonly index: number;
  /** The number of choices up to this one. */
  readonly level: number;
}

/** An item of a `send` list, or of a `Stream`. `parent` is the item in which the list was sent. */
export interface Item extends Choice {
  readonly parent: Item | undefined;
  readonly list: object;
}

/** A snapshot on its way through the graph. It lasts until it forks, or a join has used it. */
export class Branch implements Linked<Branch> {
  /** The node from which it can still move on. Absent while it waits at a join or at the end. */
  activeAt: PlanNode | undefined = undefined;
  /** A join's inputs, until they are merged into `snapshot`. */
  inputs: readonly Snapshot[] | undefined = undefined;
  step: StepView | undefined = undefined;
  /** Its place in the order in which a scope's branches last set off. */
  departure = 0;
  list: LinkedList<Branch> | undefined = undefined;
  ahead: Branch | undefined = undefined;
  behind: Branch | undefined = undefined;

  constructor(
    public snapshot: Snapshot,
    /** The edge that it came by. At the start there is none. */
    public edge: Edge | undefined,
    public key: StepKey,
    /** The number of steps behind it. */
    public depth: number,
    public fork: Choice | undefined,
    readonly item: Item | undefined,
  ) {}
}

export const levelOf = (choice: Choice | undefined): number => choice?.level ?? 0;

/** The two choices at which two ways part; nothing if one way lies along the other. */
export function parting<C extends Choice>(a: C | undefined, b: C | undefined): [C, C] | undefined {
  while (levelOf(a) > levelOf(b)) a = a!.parent as C | undefined;
  while (levelOf(b) > levelOf(a)) b = b!.parent as C | undefined;
  if (a === b) return undefined;
  while (a!.parent !== b!.parent) {
    a = a!.parent as C;
    b = b!.parent as C;
  }
  return [a!, b!];
}
