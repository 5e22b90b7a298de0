/** Finds steps by name, outcome, error, id or number, and leads from one failure to the next. */
export const FINDING = String.raw`
const search = byId("search");
const indexesOf = (passes) => steps.flatMap((step, index) => (passes(step, index) ? [index] : []));
let matches = [];

/** A step's tooltip has its name, its outcome and the messages of its errors. */
const wordsOf = (step) => (step.words ??= step.element.firstChild.textContent.toLowerCase());

function matchesOf(query) {
  if (!query) return [];
  // The surest kind of match wins, so that a node "do" is not lost among steps that are done.
  const kinds = [
    ({ name }) => name.toLowerCase() === query,
    (_, index) => query.replace(/^#/, "") === String(index + 1),
    ({ name }) => name.toLowerCase().includes(query),
    (step) => wordsOf(step).includes(query) || step.about.endsWith(" " + query),
  ];
  return kinds.map(indexesOf).find((found) => found.length > 0) ?? [];
}

/** The place in a list of the first step from this one on, or else of the first of all. */
const placeFrom = (indexes, from) => countWhile(indexes, (index) => index < from) % indexes.length;

function showMatch(place) {
  const none = search.value.trim() ? "No match" : "";
  byId("found").value = matches.length > 0 ? place + 1 + " of " + matches.length : none;
  choose(matches[place]);
}

search.addEventListener("input", () => {
  matches = matchesOf(search.value.trim().toLowerCase());
  showMatch(0);
});
search.addEventListener("keydown", ({ key, shiftKey }) => {
  if (key !== "Enter") return;
  const before = (placeFrom(matches, chosen) + matches.length - 1) % matches.length;
  showMatch(shiftKey ? before : placeFrom(matches, chosen + 1));
});

// A subgraph's step that only passes on a failure gives way to the step inside it.
const failed = steps.filter(({ outcome }) => outcome === "failed");
const passedOn = new Set(failed.map(({ name, right }) => right + name.replace(/[^›]*$/, "")));
const failures = indexesOf(({ hasError, name, right }) => hasError && !passedOn.has(right + name + " ›"));
byId("failure").disabled = failures.length === 0;
byId("failure").addEventListener("click", () => choose(failures[placeFrom(failures, nextIndex())]));`;
