import type { Step } from "./steps.js";

/** What a click on a step shows: headings, each with the values under it. */
export function detailsOf({ moments }: Step): [heading: string, values: unknown[]][] {
  const details = {
    Errors: [] as unknown[],
    Interrupts: [] as unknown[],
    Input: [] as unknown[],
    Writes: [] as unknown[],
    "Discarded writes": [] as unknown[],
    Chunks: [] as unknown[],
    "Routed to": [] as unknown[],
  };
  let hasEnded = false;
  for (const { event } of moments) {
    if (event.type === "node-end") hasEnded = true;
    if (event.type === "node-start" && event.state !== undefined) details.Input.push(event.state);
    if (event.type === "delta") details.Writes.push(event.delta);
    if (event.type === "chunk") details.Chunks.push(event.chunk);
    if (event.type === "interrupt") details.Interrupts.push(event.value);
    if (event.type === "route") details["Routed to"].push(event.targets);
    if (event.type === "node-retry" || event.type === "node-error") {
      details.Errors.push(event.error);
      // An error after the end is the router's, which takes back nothing.
      if (hasEnded) continue;
      details["Discarded writes"] = details["Discarded writes"].concat(details.Writes.splice(0));
    }
  }
  return Object.entries(details).filter(
    ([heading, values]) => values.length > 0 || heading === "Input" || heading === "Writes",
  );
}
