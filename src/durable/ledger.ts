import type { Kept } from "../engine/seam.js";
import { START } from "../plan/names.js";
import type { EndEntry, Entry, InterruptEntry, RunEntry } from "./entries.js";

/** A breakpoint is its step's question number 0. */
export const breakpointId = (stepId: string): string => `${stepId}-0`;

export const isBreakpoint = ({ id, step }: InterruptEntry): boolean => id === breakpointId(step);

/** What a journal says without the graph: its questions, answers, kept effects and endings. */
export class Ledger {
  readonly entries: Entry[] = [];
  readonly ends: EndEntry[] = [];
  readonly answers = new Map<string, unknown>();
  /** Every interrupt that was ever raised, by id. */
  readonly questions = new Map<string, InterruptEntry>();
  /** Whether the step at `START` has been recorded. */
  hasBegun = false;
  /** The length of the thread's log at that time. */
  threadLength: number | undefined;
  /** Processes in a row that took the run up and neither committed a step nor let it go. */
  fruitlessClaims = 0;
  private readonly committed = new Set<string>();
  /** The questions that each step has put since it last had an answer. */
  private readonly pending = new Map<string, InterruptEntry[]>();
  private readonly effects = new Map<string, Kept>();

  get header(): RunEntry {
    return this.entries[0] as RunEntry;
  }

  add(entry: Entry): void {
    this.entries.push(entry);
    if (entry.type === "claim") this.fruitlessClaims++;
    if (["step", "end", "release"].includes(entry.type)) this.fruitlessClaims = 0;

    if (entry.type === "end") this.ends.push(entry);
    else if (entry.type === "once") this.keep(entry.step, entry.key, entry);
    else if (entry.type === "discard") this.pending.delete(entry.step);
    else if (entry.type === "interrupt") {
      this.questions.set(entry.id, entry);
      this.pending.set(entry.step, [...this.waitsFor(entry.step), entry]);
    } else if (entry.type === "answers") {
      for (const [id, value] of entry.answers) {
        this.answers.set(id, value);
        this.pending.delete(this.questions.get(id)!.step);
      }
    } else if (entry.type === "step" || entry.type === "fork") {
      this.committed.add(entry.step);
      this.pending.delete(entry.step);
      if (entry.node !== START || entry.path) return;
      this.hasBegun = true;
      this.threadLength = entry.thread;
    }
  }

  isCommitted(stepId: string): boolean {
    return this.committed.has(stepId);
  }

  /** The questions on which a step sleeps. With any, running it again would only ask them again. */
  waitsFor(stepId: string): readonly InterruptEntry[] {
    return this.pending.get(stepId) ?? [];
  }

  /** The unanswered questions of steps that have not been committed. */
  openQuestions(): InterruptEntry[] {
    return [...this.questions.values()].filter(
      ({ id, step }) => !this.answers.has(id) && !this.committed.has(step),
    );
  }

  kept(stepId: string, key: string): Kept | undefined {
    return this.effects.get(`${stepId} ${key}`);
  }

  keep(stepId: string, key: string, kept: Kept): void {
    this.effects.set(`${stepId} ${key}`, kept);
  }
}
