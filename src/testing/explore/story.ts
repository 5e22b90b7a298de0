// How a story speaks of steps and commits.
import type { Entry } from "../../durable/format/entries.js";
import type { StepView } from "../../engine/index.js";
import { shownName } from "../../shared/shown-name.js";
import { quote } from "../../shared/wording.js";
import { laneName } from "../lane-name.js";

/** One of the runs in a trial's store. */
export interface TrackedRun {
  /** The same in every trial, unlike a child's `runId`. */
  readonly id: string;
  /** The keys by which it was spawned, outermost first. */
  readonly keys: readonly string[];
  /** Its steps that have run, by id. */
  readonly steps: Map<string, StepLabel>;
}

export interface StepLabel {
  readonly id: string;
  /** That of its lane. */
  readonly name: string;
  /** As in a sentence. */
  readonly who: string;
}

export function labelOf(run: TrackedRun, step: StepView): StepLabel {
  const { node, compensates } = step;
  const path = [...run.keys, ...step.path];
  const who = `${compensates ? "the compensation of " : ""}\`${laneName(path, node.name)}\``;
  const name = laneName(path, shownName({ node: node.name, compensates }));
  return { id: `${run.id} ${step.id}`, name, who };
}

/** Where a fault falls, as the end of a sentence. */
export interface CommitLabel {
  readonly id: string;
  /** The step that it is about, if any. */
  readonly who: string | undefined;
  readonly before: string;
  readonly after: string;
}

const PRIORITY: readonly Entry["type"][] = ["end", "step", "once", "interrupt", "wait", "settle"];

/** A commit is known by the most telling of its entries. */
export function commitLabelOf(run: TrackedRun, entries: readonly Entry[]): CommitLabel {
  const telling = PRIORITY.map((type) => entries.find((entry) => entry.type === type));
  const entry = telling.find(Boolean) ?? entries[0]!;
  const label = "step" in entry ? run.steps.get(entry.step!) : undefined;
  const whole = run.keys.length > 0 ? `the child \`${run.keys.join("/")}\`` : "the run";
  const id = `${label?.id ?? run.id} ${entry.type} ${"key" in entry ? entry.key : ""}`;
  const ran = label && whatRan(entry, label.who);
  if (ran) {
    const before = `after ${ran} has run, before its commit`;
    return { id, who: label.who, before, after: `just after the commit of ${ran}` };
  }
  const what = whatIsStored(entry, label?.who ?? whole);
  return {
    id,
    who: label?.who,
    before: `before ${what} is stored`,
    after: `just after ${what} is stored`,
  };
}

function whatRan(entry: Entry, who: string): string | undefined {
  if (entry.type === "once") return `the effect ${quote(entry.key)} of ${who}`;
  return entry.type === "step" && entry.emitter === undefined ? who : undefined;
}

const STORED: Partial<Record<Entry["type"], string>> = {
  run: "the start of",
  interrupt: "the question of",
  answers: "an answer to",
  settle: "the end of the wait of",
  park: "the wait of",
  emit: "a delta of",
  discard: "the failed attempt of",
  call: "the result of a call of",
  recall: "a recall of",
  steer: "an input that joins",
  claim: "the claim on",
  halt: "the decision to undo",
  debt: "the note of what to undo for",
};

function whatIsStored(entry: Entry, who: string): string {
  switch (entry.type) {
    case "step":
      return entry.emitter === undefined ? `the start of ${who}` : `the route of a delta of ${who}`;
    case "end":
      return `the ${entry.status === "paused" ? "pause" : "end"} of ${who}`;
    case "wait":
      return entry.child ? `the child ${quote(entry.key!)} of ${who}` : `the wait of ${who}`;
    case "intent":
      return `the intent of the effect ${quote(entry.key)} of ${who}`;
    default:
      return `${STORED[entry.type] ?? "the progress of"} ${who}`;
  }
}
