import { deepEqual } from "../../shared/content.js";
import { quote } from "../../shared/wording.js";
import type { Detour, EffectEnding, Wait } from "../model/wait.js";
import type { ParkableAttempt } from "./parkable-attempt.js";
import { refusal, type WaitRequest } from "./wait-request.js";

/** A question that has changed so often in a row will never keep an answer. */
const MAX_CHANGES = 3;

const lengthOf = ({ began, until }: Pick<Wait, "began" | "until">): number =>
  until === undefined ? Infinity : until - began!;

/** Matches each wait of a node that has started over to the one that it made before. None is matched twice. */
export class WaitMatcher {
  private readonly inRecovery: boolean;
  private readonly unmatched: Set<Wait>;
  private questions = 0;
  private readonly counts = { question: 0, other: 0 };

  constructor(private readonly attempt: ParkableAttempt) {
    const { recovery, log } = attempt.step;
    this.inRecovery = recovery !== undefined;
    this.unmatched = new Set(
      [...log.waits.values()].filter((wait) => this.isOwn(wait) && wait.kind !== "child"),
    );
  }

  /** A node is matched only to its own earlier waits, and its `onError` only to those of `onError`. */
  isOwn({ kind, inRecovery }: Wait): boolean {
    return kind !== "breakpoint" && inRecovery === this.inRecovery;
  }

  /** A question's place among those of the attempt. */
  positionOf({ kind }: WaitRequest): number | undefined {
    return kind === "question" ? ++this.questions : undefined;
  }

  /** The earlier wait that is the same in all but its time, with no less time than is asked now. */
  earlier(request: WaitRequest): Wait | undefined {
    const { kind, key, name, value } = request;
    const isSame = (wait: Wait) =>
      wait.kind === kind && wait.key === key && wait.name === name && deepEqual(wait.value, value);
    // Sleeps differ in nothing else, and may be made in another order.
    const hasItsTime = (wait: Wait) =>
      request.isDate ? wait.until === request.until : lengthOf(wait) === lengthOf(request);
    const exact = kind === "sleep" && this.match((wait) => isSame(wait) && hasItsTime(wait));
    const wait = exact || this.match(isSame);
    return wait && this.prolonged(wait, request);
  }

  newWait(request: WaitRequest, position: number | undefined, detour: Detour | undefined): Wait {
    const { inRecovery, counts } = this;
    const { step } = this.attempt;
    const { kind, key, value, name, began, until } = request;
    const changes = kind === "question" ? this.changesOf(key, position) : undefined;
    const prefix = `${step.id}-${inRecovery ? "e" : ""}`;
    const nextId = () =>
      kind === "question"
        ? `${prefix}${++counts.question}${step.run.questionSuffix}`
        : `${prefix}w${++counts.other}`;
    let id = nextId();
    while (step.log.waits.has(id)) id = nextId();
    return { id, kind, key, value, name, began, until, inRecovery, position, changes, detour };
  }

  /** An effect is not run again, so the calls within it are not made. Gives their ids. */
  skip({ interrupts, waits }: EffectEnding): string[] {
    const first = this.questions + 1;
    const skipped = [];
    this.questions += interrupts;
    for (const wait of this.unmatched) {
      const { id, position = 0 } = wait;
      const isWithin = waits?.includes(id) ?? (position >= first && position <= this.questions);
      if (!isWithin) continue;
      this.unmatched.delete(wait);
      skipped.push(id);
    }
    return skipped;
  }

  /** Whether a wait that ended before this place in the order has not been made again yet. */
  hasUnmatchedBefore(order: number): boolean {
    const { log } = this.attempt.step;
    return [...this.unmatched].some(({ id }) => log.orderOf(id) < order);
  }

  private match(fits: (wait: Wait) => boolean): Wait | undefined {
    for (const wait of this.unmatched) {
      if (!fits(wait)) continue;
      this.unmatched.delete(wait);
      return wait;
    }
    return undefined;
  }

  /** A deadline moves only later. If it had passed and is now ahead, the wait is open again. */
  private prolonged(wait: Wait, request: WaitRequest): Wait {
    const { settled, waits } = this.attempt.step.log;
    const until = wait.began! + lengthOf(request);
    const settlement = settled.get(wait.id)?.settlement;
    if (until <= (wait.until ?? Infinity)) return wait;
    if (settlement && (!settlement.byTime || until <= request.began!)) return wait;
    const longer = { ...wait, until: until < Infinity ? until : undefined };
    settled.delete(wait.id);
    waits.set(wait.id, longer);
    return longer;
  }

  /** How often in a row the question under this key, or without one in this place, has changed. */
  private changesOf(key: string | undefined, position: number | undefined): number | undefined {
    const replaced = [...this.unmatched].findLast(
      (wait) =>
        wait.kind === "question" &&
        wait.key === key &&
        (key !== undefined || wait.position === position),
    );
    if (!replaced) return undefined;
    const changes = (replaced.changes ?? 0) + 1;
    if (changes < MAX_CHANGES) return changes;
    const which = key === undefined ? `number ${position}` : quote(key);
    throw refusal(
      this.attempt.step,
      `question ${which} has changed ${changes} times in a row when the node started over, so no answer can count. ` +
        'Compute it inside once(): await ctx.interrupt(await ctx.once("question", makeQuestion)).',
    );
  }
}
