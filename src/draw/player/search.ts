// Finds steps by name, outcome, error, id or number, and leads from one failure to the next.
import { countWhile } from "../count-while.js";
import { byId } from "./elements.js";
import { steps, type Step } from "./run.js";
import { choose, chosenIndex, nextIndex } from "./time.js";

type Test = (step: Step, index: number) => boolean;

const indexesOf = (passes: Test): number[] =>
  steps.flatMap((step, index) => (passes(step, index) ? [index] : []));

/** A step's tooltip has its name, its outcome and the messages of its errors. */
const tooltipOf = ({ element }: Step): string => element.firstChild!.textContent!.toLowerCase();

function matchesOf(query: string): number[] {
  if (!query) return [];
  // The surest kind of match wins, so that a node "do" is not lost among steps that are done.
  const tests: Test[] = [
    ({ name }) => name.toLowerCase() === query,
    (_, index) => query.replace(/^#/, "") === String(index + 1),
    ({ name }) => name.toLowerCase().includes(query),
    (step) => tooltipOf(step).includes(query) || step.about.endsWith(` ${query}`),
  ];
  for (const test of tests) {
    const found = indexesOf(test);
    if (found.length > 0) return found;
  }
  return [];
}

/** The place in a list of the first step from this one on, or else of the first of all. */
const placeFrom = (indexes: readonly number[], from: number): number =>
  countWhile(indexes, (index) => index < from) % indexes.length;

/** A subgraph's step that only passes on a failure gives way to the step inside it. */
function failureIndexes(): number[] {
  const failed = steps.filter(({ outcome }) => outcome === "failed");
  const passedOn = new Set(failed.map(({ name, right }) => right + name.replace(/[^›]*$/, "")));
  return indexesOf(({ hasError, name, right }) => hasError && !passedOn.has(`${right}${name} ›`));
}

export function enableSearch(): void {
  const search = byId<HTMLInputElement>("search");
  let matches: number[] = [];

  function showMatch(place: number): void {
    const none = search.value.trim() ? "No match" : "";
    const found = matches.length > 0 ? `${place + 1} of ${matches.length}` : none;
    byId<HTMLOutputElement>("found").value = found;
    choose(matches[place]);
  }

  search.addEventListener("input", () => {
    matches = matchesOf(search.value.trim().toLowerCase());
    showMatch(0);
  });
  search.addEventListener("keydown", ({ key, shiftKey }) => {
    if (key !== "Enter") return;
    const before = (placeFrom(matches, chosenIndex()) + matches.length - 1) % matches.length;
    showMatch(shiftKey ? before : placeFrom(matches, chosenIndex() + 1));
  });

  const failures = failureIndexes();
  const nextFailure = byId<HTMLButtonElement>("failure");
  nextFailure.disabled = failures.length === 0;
  nextFailure.addEventListener("click", () => choose(failures[placeFrom(failures, nextIndex())]));
}
