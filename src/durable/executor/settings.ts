import type { RunSettings } from "../../engine/index.js";
import type { StoredOptions } from "../format/entries.js";
import type { Host } from "../read/host.js";
import type { PreparedRun } from "./prepare.js";

/** The options of a caller who waits for a run. */
export type LiveOptions = Pick<RunSettings, "context" | "newId" | "use"> & StoredOptions;

/** The engine's settings: a caller's options, over those that the run was stored with. */
export function settingsOf(
  host: Host,
  { run, index }: PreparedRun,
  options: LiveOptions,
  context: () => unknown,
): RunSettings {
  const stored = index.header.options;
  return {
    runId: run.runId,
    // The context is made only after the replay.
    get context() {
      return context();
    },
    newId: options.newId,
    use: [...(options.use ?? []), ...host.use],
    maxTurns: options.maxTurns ?? stored?.maxTurns,
    timeout: options.timeout ?? stored?.timeout,
    concurrency: options.concurrency ?? stored?.concurrency,
  };
}
