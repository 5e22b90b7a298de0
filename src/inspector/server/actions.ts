import { randomUUID } from "node:crypto";
import { GraphError } from "../../shared/graph-error.js";
import { quote } from "../../shared/wording.js";
import type { Actions } from "../protocol.js";
import type { Loaded, Project } from "./project.js";
import type { RunCache } from "./run-cache.js";

type OnEvent = (event: { readonly type: string }) => void;

/** Settles when a run is under way or refused. How it ends is for the page to see in the store. */
const underWay = (begin: (onEvent: OnEvent) => Promise<unknown>) =>
  new Promise((resolve, reject) => {
    begin(({ type }) => void (type === "node-start" && resolve(undefined))).then(resolve, reject);
  });

export function actionsOn(project: Project, cache: RunCache): Actions {
  function runsOf(graph: Loaded | undefined, otherwise: string) {
    const { readOnly } = project.source;
    if (graph && !readOnly) return graph.runs;
    throw new GraphError("INVALID_OPTION", readOnly ?? otherwise);
  }

  async function open(runId: string) {
    const { reading } = await cache.get(runId);
    const foreign = `Run ${quote(runId)} is not of the module's graph. Give the command its module.`;
    return { reading, runs: runsOf(reading.graph, foreign) };
  }

  return {
    async start({ input, threadId }) {
      const runs = runsOf(project.loaded, "The module has not loaded. Mend it, and save it.");
      return threadId === undefined ? runs.submit(input) : runs.thread(threadId).send(input);
    },

    async answer({ runId, id, value }) {
      await (await open(runId)).runs.answer(runId, { [id]: value });
      return runId;
    },

    async notify({ runId, name, value }) {
      await (await open(runId)).runs.notify(runId, name, value);
      return runId;
    },

    async cancel({ runId }) {
      await (await open(runId)).runs.cancel(runId);
      return runId;
    },

    async resume({ runId }) {
      const { runs } = await open(runId);
      await underWay((onEvent) => runs.resume(runId, { onEvent }));
      return runId;
    },

    async fork({ runId: source, step, update }) {
      const { runs, reading } = await open(source);
      const runId = randomUUID();
      const options = { runId, update, afterStep: reading.committed(step) };
      await underWay((onEvent) =>
        runs.fork(source, { ...options, metadata: { forkOf: source }, onEvent }),
      );
      return runId;
    },
  };
}
