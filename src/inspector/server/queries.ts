import type { RunRecord } from "rxfabric/durable";
import { checkRunId } from "../../durable/options.js";
import { quote } from "../../shared/wording.js";
import type { Queries } from "../protocol/calls.js";
import type { Raw, RunView } from "../protocol/run.js";
import { stepIdOf } from "../protocol/step.js";
import { compare } from "./compare.js";
import { pathsIn } from "./drawing.js";
import { fixtureOf } from "./fixture.js";
import { MAX_CHILDREN, listing, rowOf } from "./listing.js";
import type { Project } from "./project.js";
import { exactView, viewOf, type InspectedRun } from "./inspected-run.js";
import type { RunCache } from "./run-cache.js";
import { memoryIn, schedulesIn } from "./shared-data.js";
import { faultOf, toJson, fieldsToJson } from "./to-json.js";
import { detailOf, rowsOf } from "./steps.js";
import { ThreadReader } from "./thread.js";

/** All that a page can look at. None of it writes to the store or runs a node. */
export function queriesOn(project: Project, cache: RunCache): Queries {
  const { store, label, readOnly } = project.source;
  const views = new WeakMap<InspectedRun, RunView>();
  const threads = new ThreadReader(project, cache);
  function open(runId: string) {
    checkRunId(runId);
    return cache.get(runId);
  }
  const read = async (runId: string) => (await open(runId)).inspected;

  return {
    async overview() {
      const { json, fault, loaded } = project;
      const graph = loaded && { ...loaded.newest.drawing, fields: loaded.newest.fields };
      const module = json === undefined ? project.module : `${json} · ${project.module}`;
      const recordings = cache.recordings
        .list()
        .map(({ id, name, recording }) => ({ id, name, status: recording.status }));
      return { store: label, module, recordings, fault, graph, readOnly };
    },

    list: (query) => listing(store, query),

    async run({ runId }) {
      const { inspected, live } = await open(runId);
      const view = views.get(inspected) ?? (await runViewOf(project, inspected));
      views.set(inspected, view);
      const owner = await cache.ownerOf(inspected);
      const inFlight = [...(live?.started.values() ?? [])].flatMap((row) => {
        const id = inspected.idIfNew(row.id, row.start);
        return id === undefined
          ? []
          : [{ ...row, id, tool: inspected.agents().calls.get(row.id)?.name }];
      });
      const isPlain = inFlight.length === 0 && (owner ?? "alive") === "alive";
      return isPlain ? view : { ...view, owner, steps: [...view.steps, ...inFlight] };
    },

    async detail({ runId }) {
      const { inspected, live } = await open(runId);
      const { input, updates, steers = [], fork } = inspected.recording;
      const limit = MAX_CHILDREN + 1;
      const children = inspected.file ? [] : await store.list({ parent: runId, limit });
      return {
        ...(live?.state ? exactView(live.state) : viewOf(await inspected.state())),
        input: fieldsToJson(input),
        updates: updates.map(({ delta }) => fieldsToJson(delta)),
        steers: steers.map(({ delta }) => fieldsToJson(delta)),
        edits: (fork?.updates ?? []).map(({ stepId, delta }) => ({
          after: inspected.step(stepId)?.node,
          delta: fieldsToJson(delta),
        })),
        children: children.slice(0, MAX_CHILDREN).map(rowOf),
        hasMoreChildren: children.length === limit,
      };
    },

    step: async ({ runId, step }) => detailOf(await read(runId), step),
    raw: async ({ runId, step, count }) => rawOf(await read(runId), step, count),
    thread: ({ threadId }) => threads.read(threadId),
    memory: ({ name, key }) => memoryIn(store, name, key),
    schedules: () =>
      schedulesIn(store, project.loaded?.newest.drawing.description.name ?? undefined),
    compare: async ({ runId, other, count = 200 }) =>
      compare(await read(runId), await read(other), count),
    fixture: async ({ runId }) => fixtureOf(project, await read(runId)),
  };
}

async function runViewOf(project: Project, inspected: InspectedRun): Promise<RunView> {
  const { recording, file, lineage, version } = inspected;
  const { startedAt = recording.createdAt, duration, error, fork, ...rest } = recording;
  const { limits, from, input, updates, steers, steps, starts, state, ...record } = rest;
  const newest = project.graphOf(recording)?.newest;
  const start = lineage.shift(startedAt);
  return {
    ...(await inspected.pending()),
    record: rowOf(record as RunRecord),
    file: file?.name,
    source: file ? file.source : (fork?.of ?? record.metadata?.forkOf),
    rerunNodes:
      newest && recording.startedAt !== undefined ? pathsIn(newest.drawing.description) : [],
    rerun: file?.rerun,
    fields: version?.fields ?? [],
    startedAt: start,
    duration: lineage.shift(startedAt + duration) - start,
    drawing: inspected.drawing(),
    inferred: version ? undefined : whyInferred(project, inspected),
    steps: rowsOf(inspected),
    tokens: file?.rerun ? undefined : inspected.agents().total,
    error: error && faultOf(error),
  };
}

function whyInferred(project: Project, { recording }: InspectedRun): string {
  const { version } = recording;
  const loaded = project.graphOf(recording);
  const isLacking =
    loaded && version && ![loaded.newest, ...loaded.older].some(({ name }) => name === version);
  const why = isLacking ? `: the module has no version ${quote(version)}` : "";
  return `inferred from the order of the steps${why}`;
}

interface Part {
  readonly step?: string;
  readonly stepId?: string;
  readonly failedSteps?: readonly Part[];
}

/** The entries of a journal, or the steps of a recording: all, or those of one step. */
async function rawOf(inspected: InspectedRun, id: string | undefined, count: number): Promise<Raw> {
  const { steps, ...run } = inspected.recording;
  const stepId = id === undefined ? undefined : stepIdOf(id);
  const isOwn = (part: Part): boolean =>
    stepId === undefined ||
    (part.step ?? part.stepId) === stepId ||
    (part.failedSteps?.some(isOwn) ?? false);
  const all = ((inspected.file ? [run, ...steps] : await inspected.entries()) as object[]).filter(
    isOwn,
  );
  return { entries: all.slice(0, count).map(toJson), total: all.length };
}
