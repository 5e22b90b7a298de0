import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { rerun } from "rxfabric/testing";
import { START } from "../../plan/names.js";
import { GraphError } from "../../shared/graph-error.js";
import { quote } from "../../shared/wording.js";
import type { Actions } from "../protocol/calls.js";
import { deliverNotice } from "./notice.js";
import type { LoadedModule, Project } from "./project.js";
import type { InspectedRun } from "./inspected-run.js";
import type { RunCache } from "./run-cache.js";
import { revived } from "./version.js";

const FOLLOW_TIMEOUT = 2000;
const UUID_TAIL = /(?<=^[\da-f]{8})(-[\da-f]{4}){3}-[\da-f]{12}$/;

const foreignText = (runId: string) =>
  `Run ${quote(runId)} is not of the module's graph. Give the command its module.`;

type OnEvent = (event: { readonly type: string }) => void;

/** Settles when a run is under way or refused. How it ends is for the page to see in the store. */
const underWay = (begin: (onEvent: OnEvent) => Promise<unknown>) =>
  new Promise((resolve, reject) => {
    const onEvent: OnEvent = ({ type }) => {
      if (type === "node-start") resolve(undefined);
    };
    begin(onEvent).then(resolve, reject);
  });

export function actionsOn(project: Project, cache: RunCache): Actions {
  function runsOf(graph: LoadedModule | undefined, otherwise: string) {
    const { readOnly } = project.source;
    if (graph && !readOnly) return graph.runs;
    throw new GraphError("INVALID_OPTION", readOnly ?? otherwise);
  }

  async function open(runId: string) {
    const { inspected } = await cache.get(runId);
    if (inspected.file)
      throw new GraphError("INVALID_OPTION", "A recording is in no store. Rerun it.");
    return { inspected, runs: runsOf(inspected.graph, foreignText(runId)) };
  }

  return {
    async start({ input: given, threadId, metadata, isStepwise, steers }) {
      const runs = runsOf(project.loaded, "The module has not loaded. Mend it, and save it.");
      const input = revived(project.loaded!.newest, given);
      const options = { metadata, pauseBefore: isStepwise || undefined };
      if (threadId === undefined) return runs.submit(input, options);
      return runs
        .thread(threadId)
        .send(input, { ...options, ifBusy: steers ? "steer" : "enqueue" });
    },

    async answer({ runId, id, value }) {
      await (await open(runId)).runs.answer(runId, { [id]: value });
      return runId;
    },

    async notify({ runId, name, value }) {
      const { runs } = await open(runId);
      return deliverNotice(project.repository, runId, name, () => runs.notify(runId, name, value));
    },

    async cancel({ runId }) {
      await (await open(runId)).runs.cancel(runId);
      return runId;
    },

    async resume({ runId, isStepwise }) {
      const { runs, inspected } = await open(runId);
      const pauseBefore = await breakpointsFor(inspected, isStepwise);
      const begun = underWay((onEvent) => runs.resume(runId, { pauseBefore, onEvent }));
      // If its owner lives after all, the call only follows the run.
      const isOwned = inspected.recording.status === "running";
      await (isOwned ? Promise.race([begun, sleep(FOLLOW_TIMEOUT)]) : begun);
      return runId;
    },

    async fork({ runId: source, step, update, isStepwise }) {
      const { runs, inspected } = await open(source);
      const runId = randomUUID();
      const options = {
        runId,
        afterStep: step === undefined ? START : inspected.committed(step),
        update: revived(inspected.version!, update),
        pauseBefore: await breakpointsFor(inspected, isStepwise),
        metadata: { forkOf: source },
      };
      await underWay((onEvent) => runs.fork(source, { ...options, onEvent }));
      return runId;
    },

    async rerun({ runId: source, changed, keep }) {
      const { recording, file } = (await cache.get(source)).inspected;
      const { newest, context: given } = project.graphOf(recording) ?? {};
      if (!newest) throw new GraphError("INVALID_OPTION", foreignText(source));
      const runId = randomUUID();
      const { threadId, metadata = {} } = recording;
      const run = { runId, threadId: threadId ?? undefined, metadata };
      const context: unknown = typeof given === "function" ? await given(run) : given;
      const result = await rerun(newest.graph, recording, { changed, keep, context, runId });
      return cache.recordings.add({
        name: `Rerun of ${file?.name.replace(/^Rerun of /, "") ?? source.replace(UUID_TAIL, "")}`,
        // With these, a rerun of the rerun gets the same context.
        recording: { ...result.recording, threadId, metadata },
        source,
        rerun: { ran: result.ran, reused: result.reused },
      });
    },

    open: async ({ name, text }) => cache.recordings.decode(name, text),
  };
}

/** A run that was begun step by step would go on so. Breakpoints at chosen nodes stay. */
async function breakpointsFor(inspected: InspectedRun, isStepwise: boolean | undefined) {
  if (isStepwise) return true as const;
  const { header } = (await inspected.journal()).index;
  return header.options?.pauseBefore === true ? [] : undefined;
}
