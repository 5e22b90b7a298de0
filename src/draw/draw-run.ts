import { checkOptions } from "../shared/options.js";
import { type DrawRunOptions, type Drawable, RUN_OPTIONS, describe } from "./options.js";
import { runPage } from "./run-page.js";
import { runPicture } from "./run-picture.js";
import type { DrawableEvent } from "./events.js";
import { executionsOf } from "./executions.js";

/**
 * Draws a run as a marble diagram, one lane per node, from its live events or a durable run's past
 * ones. In HTML a slider moves through time, the graph lights up, and a click on a step shows its
 * input, writes and errors.
 *
 * @example
 * const events = await lastValueFrom(graph.events$(input).pipe(toArray()));
 * await writeFile("run.html", drawRun(graph, events, { format: "html" }));
 */
export function drawRun(
  graph: Drawable,
  events: Iterable<DrawableEvent>,
  options: DrawRunOptions = {},
): string {
  const description = describe("drawRun()", graph);
  const executions = executionsOf(events);
  checkOptions("drawRun()", options, RUN_OPTIONS);
  return (options.format === "html" ? runPage : runPicture)(description, executions).source;
}
