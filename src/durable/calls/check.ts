import type { GraphError } from "../../shared/graph-error.js";
import { hasEnded } from "../lifecycle/decide.js";
import { checkBreakpoints } from "../options.js";
import { checkOwn } from "../read/belongs.js";
import type { Host } from "../read/host.js";
import { checkReplay } from "../read/look-back.js";
import { hostFor } from "../read/versions.js";
import { pagesOf } from "../store/pages.js";
import { HOLDS_THREAD, type RunRecord } from "../store/store.js";
import { checkInput } from "./input.js";

/** An unfinished run that a process's graphs could not go on with. */
export interface UnfitRun {
  readonly runId: string;
  readonly reason: string;
}

/** Reads and replays the unfinished runs of the graph and of the queue. It runs no node, and writes nothing. */
export async function unfitRuns(host: Host, queue: string | null): Promise<UnfitRun[]> {
  const seen = new Set<string>();
  const unfit: UnfitRun[] = [];
  for await (const record of unfinishedRuns(host, queue)) {
    const { runId } = record;
    if (seen.has(runId)) continue;
    seen.add(runId);
    try {
      await checkRun(host, runId);
    } catch (thrown) {
      const { code, message } = thrown as GraphError;
      if (code === "STORE_FAILED") throw thrown;
      if (code !== "UNKNOWN_RUN") unfit.push({ runId, reason: message });
    }
  }
  return unfit;
}

/** It may give a run more than once. */
async function* unfinishedRuns(host: Host, queue: string | null): AsyncGenerator<RunRecord> {
  const { graph, patient } = host;
  const filters = [graph === undefined ? {} : { graph }, ...(queue === null ? [] : [{ queue }])];
  const isOwn = (run: RunRecord) =>
    (run.queue === queue && (queue !== null || run.graph === graph)) ||
    (graph !== undefined && run.graph === graph);
  // Twice, or it would miss a run that moves meanwhile to a status that has been listed already.
  for (const status of [...HOLDS_THREAD, ...HOLDS_THREAD]) {
    for (const filter of filters) {
      for await (const page of pagesOf(patient.store, { ...filter, status }))
        yield* page.filter(isOwn);
    }
  }
}

async function checkRun(newest: Host, runId: string): Promise<void> {
  const record = await newest.patient.record(runId);
  if (hasEnded(record)) return;
  checkOwn(record, newest);
  const run = await newest.patient.read(record);
  const host = await hostFor(newest, run);
  await checkReplay(host, run);
  const { hasBegun, header } = run.index;
  if (hasBegun) return;
  checkBreakpoints(host.plan, header.options?.pauseBefore);
  checkInput(host, header.input, record.threadId === null ? (header.from ?? {}) : "thread");
}
