import { deepEqual } from "../../shared/content.js";
import type { GraphError } from "../../shared/graph-error.js";
import { quote } from "../../shared/wording.js";
import type { Detour } from "../model/wait.js";
import type { Children } from "./children.js";
import { Detours } from "./detours.js";
import type { GraphCalls } from "./graph-calls.js";
import { Losers } from "./losers.js";
import type { Effects } from "./once.js";
import type { ParkableAttempt } from "./parkable-attempt.js";
import { isOuter, type PendingWait } from "./pending-wait.js";
import { WaitMatcher } from "./wait-matcher.js";
import { notAwaited, refusal, type WaitRequest } from "./wait-request.js";

/** What one call of a node has under way: its waits, called graphs, children and effects. */
export class WaitSet {
  /** All but the children. There may be thousands of those, and this set is often walked. */
  readonly pending = new Set<PendingWait>();
  readonly losers = new Losers(this.pending);
  readonly matcher: WaitMatcher;
  readonly detours: Detours;
  // Each of these three is absent until the node first uses it.
  effects: Effects | undefined;
  calls: GraphCalls | undefined;
  children: Children | undefined;
  /** The id of what ended last, unless the node has made a wait since. */
  lastEnded: string | undefined;
  /** Whether the call has ended, so that nobody waits any more. */
  hasEnded = false;
  /** Those that had ended before the node awaited them. */
  private readonly early: PendingWait[] = [];

  constructor(private readonly attempt: ParkableAttempt) {
    const { log } = attempt.step;
    this.matcher = new WaitMatcher(attempt);
    this.detours = new Detours(log, (id) => {
      const wait = log.waits.get(id);
      return wait ? this.matcher.isOwn(wait) : !attempt.step.recovery;
    });
  }

  get all(): PendingWait[] {
    return [...this.pending, ...(this.children?.pending ?? [])];
  }

  get isEmpty(): boolean {
    return this.pending.size === 0 && !this.children?.pending.size;
  }

  /** The error for a wait that the node has made and never awaited, if there is one. */
  get notAwaitedError(): GraphError | undefined {
    // A detached child need not be awaited, but the node must hear of it if one is refused.
    const mustBeAwaited = (pending: PendingWait) =>
      isOuter(pending) && (pending.failure || !this.children?.isDetached(pending));
    const ignored = [...this.early, ...this.all].find(
      (pending) => mustBeAwaited(pending) && pending.isUntouched,
    );
    if (!ignored) return undefined;
    return (ignored.failure as GraphError) ?? notAwaited(this.attempt.step, ignored.request);
  }

  add(pending: PendingWait): void {
    const { kind } = pending.request;
    if (kind === "child") this.children!.pending.add(pending);
    else this.pending.add(pending);
    if (isOuter(pending)) {
      this.losers.noteMade(pending);
      this.lastEnded = undefined;
    }
  }

  /** The node is about to be given this one's end. */
  noteDelivered(pending: PendingWait): void {
    this.pending.delete(pending);
    if (pending.request.kind === "child") this.children!.noteDelivered(pending);
    this.losers.noteEnding(pending.promise, pending);
    pending.isDelivered = true;
    this.lastEnded = pending.wait!.id;
    if (pending.isUntouched) this.early.push(pending);
  }

  /** The node has come to an earlier wait again, or without an id to a new one, whose detour this gives. */
  reach(id: string | undefined): Detour | undefined {
    if (id !== undefined) {
      this.detours.reach(id);
      return undefined;
    }
    this.detours.leave();
    return this.newDetour();
  }

  /** Only what is made beside something else can be in a race, and so needs a detour. */
  newDetour(): Detour | undefined {
    if (this.isEmpty && !this.effects?.areAny) return undefined;
    return this.detours.take(this.attempt.step.log);
  }

  refuseDuplicateKey({ kind, key, name, value }: WaitRequest): void {
    if (key === undefined) return;
    for (const { request, isAwaited } of this.pending) {
      if (request.key !== key || request.kind !== kind || !isAwaited) continue;
      if (request.name === name && deepEqual(request.value, value)) continue;
      const why = `the key ${quote(key)} is that of two different waits at once. Give each its own.`;
      throw refusal(this.attempt.step, why);
    }
  }
}
