// What cannot be run in virtual time, in the words of every tool that has it.
import { siteText, type StepView } from "../../engine/index.js";

const MOCK = "it a mock, through context or graph.withNodes()";

const partText = (step: StepView): string =>
  `${step.status === "routing" ? "the router of " : ""}${siteText(step)}`;

/** The steps that do not just wait for others. */
export const busyOf = (steps: readonly StepView[]): StepView[] =>
  steps.filter(({ status }) => status !== "queued" && status !== "nested");

export const realIoText = (step: StepView, kind: string): string =>
  `${partText(step)} waits for real I/O (${kind}), which virtual time cannot drive. Give ${MOCK}.`;

export const realTimerText = (step: StepView): string =>
  `${partText(step)} waits for a real timer, whose function was copied before the simulation. ` +
  `Call the global setTimeout, or give ${MOCK}.`;

/** With no full stop. */
export function standstillText(busy: readonly StepView[]): string {
  const names = [...new Set(busy.map(partText))];
  const advice = busy.every(({ status }) => status === "blocked")
    ? "Let onInterrupt or notices give what it waits for, without real I/O"
    : `If it waits for real I/O or a real timer, give ${MOCK}`;
  return `${names.slice(0, 10).join(", ") || "the run"} still waits, and no timer is left. ${advice}`;
}
