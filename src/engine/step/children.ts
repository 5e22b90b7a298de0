import { asyncScheduler, noop } from "rxjs";
import { v4 as uuid } from "uuid";
import { deepEqual } from "../../shared/content.js";
import { SortedSet } from "../../shared/sorted-set.js";
import { quote } from "../../shared/wording.js";
import { lingerFor } from "../model/linger.js";
import type { SpawnRequest } from "../model/port.js";
import { hasFailed, type ChildEnd, type Detour } from "../model/wait.js";
import type { PendingWait } from "./pending-wait.js";
import type { ParkableAttempt } from "./parkable-attempt.js";
import { refusal } from "./wait-request.js";

interface Child {
  readonly request: SpawnRequest;
  readonly pending: PendingWait;
  /** How many children of its key had failed before it. */
  readonly failures: number;
  stopWatching?: () => void;
}

interface Parts {
  readonly addWait: (key: string) => PendingWait;
  /** Notes that the node has come to this wait again, or without one to a new wait. */
  readonly reach: (id?: string) => Detour | undefined;
  readonly onChange: () => void;
}

/** A child that has ended, and its place in the order in which the node is told. */
interface Ended {
  readonly rank: number;
  readonly pending: PendingWait;
}

/** Ranks from here on come before any arrival in the inbox, whose serials count from 0. */
const REFUSED = Number.MIN_SAFE_INTEGER;

const byRank = (a: Ended, b: Ended): number => a.rank - b.rank;

/** The first that the node has not been told of. Those before it are removed. */
function firstUndelivered(ended: SortedSet<Ended>): PendingWait | undefined {
  while (ended.first?.pending.isDelivered) ended.remove(ended.first);
  return ended.first?.pending;
}

/**
 * The `ctx.spawn`s of one call of a node, in a run that has a store. Each is a wait, which its child's
 * end settles. There may be thousands, so they are kept in the order in which they can end.
 */
export class Children {
  /** Those whose end the node has not been given. */
  readonly pending = new Set<PendingWait>();
  /** Those that have not failed, by key. */
  private readonly made = new Map<string, Child>();
  private readonly failures = new Map<string, number>();
  /** By key, the most `failures` that an earlier call had counted before it spawned a child. */
  private readonly earlierFailures = new Map<string, number>();
  /** Those whose end an earlier call was given, in the order in which it was. */
  private settled = new SortedSet(byRank);
  /** Those that were refused, and then those whose end is in the inbox, in the order of arrival. */
  private arrived = new SortedSet(byRank);
  private refusals = 0;
  private lastActiveAt = 0;

  constructor(
    private readonly attempt: ParkableAttempt,
    private readonly parts: Parts,
  ) {
    const { log, recovery } = attempt.step;
    for (const { kind, key, inRecovery, failures = 0 } of log.waits.values()) {
      if (kind !== "child" || inRecovery !== (recovery !== undefined)) continue;
      if (failures > (this.earlierFailures.get(key!) ?? 0))
        this.earlierFailures.set(key!, failures);
    }
  }

  /** The only one that can be the next to end, as a list of one or none. */
  get next(): PendingWait[] {
    const pending = firstUndelivered(this.settled) ?? firstUndelivered(this.arrived);
    return pending ? [pending] : [];
  }

  /**
   * Whether more ends are expected soon, so that the node is better kept alive than parked. This is
   * for one step with many children. For many steps with a few each, the executor keeps the run awake.
   */
  get isLingering(): boolean {
    if (this.pending.size === 0 || this.attempt.step.run.activity?.isDraining) return false;
    return asyncScheduler.now() < this.lastActiveAt + lingerFor(this.made.size);
  }

  /** Those that the node awaits. While it lingers, one stands for all. */
  get blockers(): PendingWait[] {
    const { isLingering } = this;
    const awaited = [];
    for (const pending of this.pending) {
      if (!pending.isAwaited) continue;
      awaited.push(pending);
      if (isLingering && pending.mayBlock) break;
    }
    return awaited;
  }

  isDetached({ request, wait }: PendingWait): boolean {
    return request.kind === "child" && !!this.made.get(wait!.key!)?.request.detach;
  }

  spawn(request: SpawnRequest): Promise<unknown> {
    const { key, plan, input, detach } = request;
    const { step } = this.attempt;
    const known = this.made.get(key);
    if (known) {
      const { request: first, pending } = known;
      if (first.plan === plan && first.detach === detach && deepEqual(first.input, input))
        return pending.promise;
      const why = `the key ${quote(key)} is that of two different children. Give each its own.`;
      throw refusal(step, why);
    }
    const { id, failures } = this.nextTry(key);
    const earlier = step.log.waits.get(id);
    const detour = earlier && !earlier.detour ? undefined : this.parts.reach(earlier?.id);
    const pending = this.parts.addWait(key);
    const child = { request, pending, failures };
    pending.wait = earlier ?? {
      id,
      kind: "child",
      inRecovery: step.recovery !== undefined,
      key,
      child: uuid(),
      failures: failures > 0 ? failures : undefined,
      detour,
    };
    this.made.set(key, child);
    if (this.attempt.isParked) this.attempt.whenUnparked(noop);
    else this.start(child);
    return pending.promise;
  }

  /** The node is being given this one's end. After a failure, its key is free for a new child. */
  noteDelivered(pending: PendingWait): void {
    const { id, key } = pending.wait!;
    this.pending.delete(pending);
    this.lastActiveAt = asyncScheduler.now();
    const settlement = this.attempt.step.log.settled.get(id)?.settlement;
    if (settlement && !hasFailed(settlement)) return;
    if (settlement) this.failures.set(key!, this.made.get(key!)!.failures + 1);
    this.made.delete(key!);
  }

  /** The call is parked or has ended. The children live on. */
  leave(): void {
    for (const { stopWatching } of this.made.values()) stopWatching?.();
    for (const pending of this.pending) pending.close();
    this.settled = new SortedSet(byRank);
    this.arrived = new SortedSet(byRank);
  }

  /** The call is unparked. */
  startAgain(): void {
    for (const child of this.made.values()) if (this.pending.has(child.pending)) this.start(child);
  }

  /** The wait that the next child of this key is to have. */
  private nextTry(key: string): { id: string; failures: number } {
    const { step } = this.attempt;
    const idOf = (failures: number) => `${step.id}-${step.recovery ? "e" : ""}c${failures}:${key}`;
    const earlier = this.earlierFailures.get(key) ?? 0;
    let failures = this.failures.get(key) ?? 0;
    // A retry forgets the children that have failed, and must still find the one that came after them.
    while (failures < earlier && !step.log.waits.has(idOf(failures))) failures++;
    return { id: idOf(failures), failures };
  }

  private start(child: Child): void {
    const { pending } = child;
    const { log } = this.attempt.step;
    const { id } = pending.wait!;
    this.lastActiveAt = asyncScheduler.now();
    const exists = log.waits.has(id) || this.create(child);
    if (!exists) this.arrived.add({ rank: REFUSED + this.refusals++, pending });
    else if (log.settled.has(id)) this.settled.add({ rank: log.orderOf(id), pending });
    else this.watch(child);
  }

  /** False if the child is refused. */
  private create({ request, pending }: Child): boolean {
    const { step } = this.attempt;
    const wait = pending.wait!;
    try {
      // A child can finish at any moment, and then only the step's own `compensate` undoes it.
      void step.run.ledger?.noteEffect(step);
      const stored = step.run.waitHandler.spawning!.spawn(step, wait, request);
      step.log.open(wait);
      if (request.detach) step.log.settle(wait.id, { byTime: false }, stored);
      return true;
    } catch (error) {
      pending.failure = error;
      return false;
    }
  }

  private watch(child: Child): void {
    const { pending } = child;
    const { inbox } = this.attempt.step.run;
    const waits = [pending.wait!];
    pending.open();
    const onEnd = () => {
      const offer = inbox.earliest(pending, waits)!;
      const { value, serial } = offer.arrival!;
      const { isOutdated, error } = value as ChildEnd;
      if (isOutdated || (error && pending.wait!.isInherited)) this.replace(child);
      else this.arrived.add({ rank: serial, pending });
      this.parts.onChange();
    };
    const stop = inbox.watch(pending, waits, onEnd);
    // It may have been replaced at once, and its successor is watched then.
    if (pending.wait === waits[0]) child.stopWatching = stop;
  }

  /** The child went down with its parent, or belongs to an attempt that has failed already. */
  private replace(child: Child): void {
    const { pending } = child;
    pending.close();
    pending.wait = { ...pending.wait!, child: uuid(), isInherited: false };
    this.attempt.step.log.waits.delete(pending.wait.id);
    this.start(child);
  }
}
