import { asyncScheduler } from "rxjs";
import { v4 as uuid } from "uuid";
import { deepEqual } from "../../shared/content.js";
import { quote } from "../../shared/wording.js";
import { lingerFor } from "../model/linger.js";
import type { SpawnRequest } from "../model/port.js";
import { hasFailed, type ChildEnd, type Detour } from "../model/wait.js";
import type { PendingWait } from "./pending-wait.js";
import type { Seat } from "./seat.js";
import { refusal } from "./wait-request.js";

interface Child {
  readonly request: SpawnRequest;
  readonly call: PendingWait;
  /** How many children of its key had failed before it. */
  readonly tries: number;
  stopWatching?: () => void;
}

interface Parts {
  readonly pend: (key: string) => PendingWait;
  /** Notes that the node has come to this wait again, or without one to a new wait. */
  readonly reach: (id?: string) => Detour | undefined;
  readonly onChange: () => void;
}

const triesIn = (waitId: string): number => Number(/-e?c(\d+):/.exec(waitId)![1]);

/** Calls by a rank, of which only the lowest is ever looked at. */
class Line {
  private readonly descending: { readonly rank: number; readonly call: PendingWait }[] = [];

  add(rank: number, call: PendingWait): void {
    let low = 0;
    for (let high = this.descending.length; low < high;) {
      const middle = (low + high) >>> 1;
      if (this.descending[middle]!.rank > rank) low = middle + 1;
      else high = middle;
    }
    this.descending.splice(low, 0, { rank, call });
  }

  /** The first that has not been delivered, as a list of one or none. */
  head(): PendingWait[] {
    while (this.descending.at(-1)?.call.isDelivered) this.descending.pop();
    return this.descending.slice(-1).map(({ call }) => call);
  }
}

/**
 * The `ctx.spawn`s of one call of a node, in a run that has a store. Each is a wait, which its child's
 * end settles. There may be thousands, so they are kept in the order in which they can end.
 */
export class Children {
  /** Those that the node has not been given the end of. */
  readonly pending = new Set<PendingWait>();
  /** Those that have not failed, by key. */
  private readonly made = new Map<string, Child>();
  private readonly failures = new Map<string, number>();
  /** By key, the `tries` of a child that an earlier call came to only after failures. */
  private readonly laterTries = new Map<string, number>();
  private settled = new Line();
  private arrived = new Line();
  private stirredAt = 0;

  constructor(
    private readonly seat: Seat,
    private readonly parts: Parts,
  ) {
    const { memory, recovery } = seat.step;
    for (const { id, kind, key, inRecovery } of memory.waits.values()) {
      if (kind !== "child" || inRecovery !== (recovery !== undefined)) continue;
      const tries = triesIn(id);
      if (tries > (this.laterTries.get(key!) ?? 0)) this.laterTries.set(key!, tries);
    }
  }

  /** The only ones that can be the next to end. */
  get next(): PendingWait[] {
    const settled = this.settled.head();
    return settled.length > 0 ? settled : this.arrived.head();
  }

  /** Whether more ends are expected soon, so that the node is better kept alive than parked. */
  get isLingering(): boolean {
    if (this.pending.size === 0 || this.seat.step.run.activity?.isDraining) return false;
    return asyncScheduler.now() < this.stirredAt + lingerFor(this.made.size);
  }

  /** Those that the node awaits. While it lingers, one stands for all. */
  get blockers(): PendingWait[] {
    const { isLingering } = this;
    const awaited = [];
    for (const call of this.pending) {
      if (!call.isAwaited) continue;
      awaited.push(call);
      if (isLingering && call.mayBlock) break;
    }
    return awaited;
  }

  isDetached({ request, wait }: PendingWait): boolean {
    return request.kind === "child" && !!this.made.get(wait!.key!)?.request.detach;
  }

  spawn(request: SpawnRequest): Promise<unknown> {
    const { key, plan, input, detach } = request;
    const { step } = this.seat;
    const known = this.made.get(key);
    if (known) {
      const { request: first, call } = known;
      if (first.plan === plan && first.detach === detach && deepEqual(first.input, input))
        return call.promise;
      const why = `the key ${quote(key)} is that of two different children. Give each its own.`;
      throw refusal(step, why);
    }
    const inRecovery = step.recovery !== undefined;
    const idOf = (tries: number) => `${step.id}-${inRecovery ? "e" : ""}c${tries}:${key}`;
    let tries = this.failures.get(key) ?? 0;
    // A retry has forgotten the failures before it, and must not do its work again.
    const later = this.laterTries.get(key) ?? 0;
    while (tries < later && !step.memory.waits.has(idOf(tries))) tries++;
    const id = idOf(tries);
    const earlier = step.memory.waits.get(id);
    const detour = earlier && !earlier.detour ? undefined : this.parts.reach(earlier?.id);
    const call = this.parts.pend(key);
    const child = { request, call, tries };
    call.wait = earlier ?? { id, kind: "child", inRecovery, key, child: uuid(), detour };
    this.made.set(key, child);
    if (this.seat.isParked) this.seat.whenSeated(() => {});
    else this.start(child);
    return call.promise;
  }

  /** The node is being given this one's end. After a failure, its key is free for a new child. */
  noteDelivered(call: PendingWait): void {
    const { id, key } = call.wait!;
    this.pending.delete(call);
    this.stirredAt = asyncScheduler.now();
    const settlement = this.seat.step.memory.settled.get(id)?.settlement;
    if (settlement && !hasFailed(settlement)) return;
    if (settlement) this.failures.set(key!, this.made.get(key!)!.tries + 1);
    this.made.delete(key!);
  }

  /** The call leaves its seat. The children live on. */
  leave(): void {
    for (const { stopWatching } of this.made.values()) stopWatching?.();
    for (const call of this.pending) call.close();
    this.settled = new Line();
    this.arrived = new Line();
  }

  /** The node has a seat again after it was parked. */
  startAgain(): void {
    for (const child of this.made.values()) if (this.pending.has(child.call)) this.start(child);
  }

  private start(child: Child): void {
    const { call } = child;
    const { memory } = this.seat.step;
    const { id } = call.wait!;
    this.stirredAt = asyncScheduler.now();
    if (!memory.waits.has(id) && !this.create(child)) return this.arrived.add(-1, call);
    if (memory.settled.has(id)) this.settled.add(memory.orderOf(id), call);
    else this.watch(child);
  }

  /** False if the child is refused. */
  private create({ request, call }: Child): boolean {
    const { step } = this.seat;
    const wait = call.wait!;
    try {
      // A child can finish at any moment, and then only the step's own `compensate` undoes it.
      void step.run.ledger?.noteEffect(step);
      const stored = step.run.waitHandler.spawning!.spawn(step, wait, request);
      step.memory.open(wait);
      if (request.detach) step.memory.settle(wait.id, { byTime: false }, stored);
      return true;
    } catch (error) {
      call.failure = error;
      return false;
    }
  }

  private watch(child: Child): void {
    const { call } = child;
    const { inbox } = this.seat.step.run;
    const waits = [call.wait!];
    call.open();
    const onEnd = () => {
      const offer = inbox.earliest(call, waits)!;
      const { value, serial } = offer.arrival!;
      const { isOutdated, error } = value as ChildEnd;
      if (isOutdated || (error && call.wait!.isInherited)) this.replace(child);
      else this.arrived.add(serial, call);
      this.parts.onChange();
    };
    const stop = inbox.watch(call, waits, onEnd);
    // It may have been replaced at once, and its successor is watched then.
    if (call.wait === waits[0]) child.stopWatching = stop;
  }

  /** The child went down with its parent, or belongs to an attempt that has failed already. */
  private replace(child: Child): void {
    const { call } = child;
    call.close();
    call.wait = { ...call.wait!, child: uuid(), isInherited: false };
    this.seat.step.memory.waits.delete(call.wait.id);
    this.start(child);
  }
}
