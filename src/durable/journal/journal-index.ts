import type { EffectResult } from "../../engine/model/port.js";
import { START } from "../../plan/names.js";
import type {
  EndEntry,
  Entry,
  ForkEntry,
  InterruptEntry,
  RunEntry,
  StepEntry,
} from "../format/entries.js";

/** A breakpoint is its step's question number 0. */
export const breakpointId = (stepId: string): string => `${stepId}-0`;

export const isBreakpoint = ({ id, step }: InterruptEntry): boolean => id === breakpointId(step);

/** What a journal says without the graph: its questions, answers, kept effects and endings. */
export class JournalIndex {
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
  /** The unanswered questions of each step that can still use an answer. */
  private readonly open = new Map<string, InterruptEntry[]>();
  /** The steps that have had an answer since they last put a question. */
  private readonly woken = new Set<string>();
  private readonly effects = new Map<string, EffectResult>();

  get header(): RunEntry {
    return this.entries[0] as RunEntry;
  }

  add(entry: Entry): void {
    this.entries.push(entry);
    if (entry.type === "claim") this.fruitlessClaims++;
    if (["step", "end", "release"].includes(entry.type)) this.fruitlessClaims = 0;

    if (entry.type === "end") this.ends.push(entry);
    else if (entry.type === "once") this.keep(entry.step, entry.key, entry);
    else if (entry.type === "discard") this.withdrawQuestions(entry.step);
    else if (entry.type === "interrupt") this.ask(entry);
    else if (entry.type === "answers") for (const answer of entry.answers) this.answer(...answer);
    else if (entry.type === "step" || entry.type === "fork") this.commit(entry);
  }

  isCommitted(stepId: string): boolean {
    return this.committed.has(stepId);
  }

  /** The questions on which a step sleeps. With any, running it again would only ask them again. */
  waitsFor(stepId: string): readonly InterruptEntry[] {
    return this.woken.has(stepId) ? [] : (this.open.get(stepId) ?? []);
  }

  openQuestions(): InterruptEntry[] {
    return [...this.open.values()].flat();
  }

  /** The questions that have an answer, and whose step has not been committed with it. */
  uncommittedAnswers(): InterruptEntry[] {
    return [...this.questions.values()].filter(
      (asked) =>
        this.answers.has(asked.id) && !isBreakpoint(asked) && !this.isCommitted(asked.step),
    );
  }

  kept(stepId: string, key: string): EffectResult | undefined {
    return this.effects.get(`${stepId} ${key}`);
  }

  keep(stepId: string, key: string, kept: EffectResult): void {
    this.effects.set(`${stepId} ${key}`, kept);
  }

  /** A woken step starts over, and puts again those of its questions that it still has. */
  private ask(question: InterruptEntry): void {
    const { id, step } = question;
    this.questions.set(id, question);
    this.open.set(step, [...this.waitsFor(step), question]);
    this.woken.delete(step);
    // The retry of a subgraph runs steps that were committed in the attempt before.
    this.committed.delete(step);
  }

  private answer(id: string, value: unknown): void {
    const { step } = this.questions.get(id)!;
    this.answers.set(id, value);
    this.open.set(step, this.open.get(step)?.filter((question) => question.id !== id) ?? []);
    this.woken.add(step);
  }

  private withdrawQuestions(discarded: string): void {
    for (const [step, [question]] of this.open) {
      if (step === discarded || question?.within?.includes(discarded)) this.open.delete(step);
    }
  }

  private commit({ step, node, path, thread }: StepEntry | ForkEntry): void {
    this.committed.add(step);
    this.open.delete(step);
    if (node !== START || path) return;
    this.hasBegun = true;
    this.threadLength = thread;
  }
}
