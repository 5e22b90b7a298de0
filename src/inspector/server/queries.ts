import type { RunRecord } from "rxfabric/durable";
import { checkRunId } from "../../durable/options.js";
import { quote } from "../../shared/wording.js";
import type { Queries, Raw, RunView } from "../protocol.js";
import { compare } from "./compare.js";
import { pathsIn } from "./drawing.js";
import { fixtureOf } from "./fixture.js";
import { MOST_CHILDREN, listing, rowOf } from "./listing.js";
import type { Project } from "./project.js";
import { exact, viewOf, type Reading } from "./reading.js";
import type { RunCache } from "./run-cache.js";
import { memoryIn, schedulesIn } from "./shared-data.js";
import { faultOf, shown, shownFields } from "./shown.js";
import { detailOf, rowsOf } from "./steps.js";
import { ThreadReader } from "./thread.js";

/** All that a page can look at. None of it writes to the store or runs a node. */
export function queriesOn(project: Project, cache: RunCache): Queries {
  const { store, label, readOnly } = project.source;
  const views = new WeakMap<Reading, RunView>();
  const threads = new ThreadReader(project, cache);
  const open = (runId: string) => (checkRunId(runId), cache.get(runId));
  const read = async (runId: string) => (await open(runId)).reading;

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
      const { reading, live } = await open(runId);
      const view = views.get(reading) ?? (await runViewOf(project, reading));
      views.set(reading, view);
      const owner = await cache.ownerOf(reading);
      const inFlight = [...(live?.started.values() ?? [])].flatMap((row) => {
        const id = reading.idIfNew(row.id, row.start);
        return id === undefined
          ? []
          : [{ ...row, id, tool: reading.agents().calls.get(row.id)?.name }];
      });
      const isPlain = inFlight.length === 0 && (owner ?? "alive") === "alive";
      return isPlain ? view : { ...view, owner, steps: [...view.steps, ...inFlight] };
    },

    async detail({ runId }) {
      const { reading, live } = await open(runId);
      const { input, updates, steers = [], fork } = reading.recording;
      const limit = MOST_CHILDREN + 1;
      const children = reading.file ? [] : await store.list({ parent: runId, limit });
      return {
        ...(live?.state ? exact(live.state) : viewOf(await reading.state())),
        input: shownFields(input),
        updates: updates.map(({ delta }) => shownFields(delta)),
        steers: steers.map(({ delta }) => shownFields(delta)),
        edits: (fork?.updates ?? []).map(({ stepId, delta }) => ({
          after: reading.step(stepId)?.node,
          delta: shownFields(delta),
        })),
        children: children.slice(0, MOST_CHILDREN).map(rowOf),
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

async function runViewOf(project: Project, reading: Reading): Promise<RunView> {
  const { recording, file, lineage, version } = reading;
  const { startedAt = recording.createdAt, duration, error, fork, ...rest } = recording;
  const { limits, from, input, updates, steers, steps, starts, state, ...record } = rest;
  const newest = project.graphOf(recording)?.newest;
  const start = lineage.shift(startedAt);
  return {
    ...(await reading.pending()),
    record: rowOf(record as RunRecord),
    file: file?.name,
    source: file ? file.source : (fork?.of ?? record.metadata?.forkOf),
    rerunNodes:
      newest && recording.startedAt !== undefined ? pathsIn(newest.drawing.description) : [],
    rerun: file?.rerun,
    fields: version?.fields ?? [],
    startedAt: start,
    duration: lineage.shift(startedAt + duration) - start,
    drawing: reading.drawing(),
    inferred: version ? undefined : whyInferred(project, reading),
    steps: rowsOf(reading),
    tokens: file?.rerun ? undefined : reading.agents().total,
    error: error && faultOf(error),
  };
}

function whyInferred(project: Project, { recording }: Reading): string {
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
async function rawOf(reading: Reading, id: string | undefined, count: number): Promise<Raw> {
  const { steps, ...run } = reading.recording;
  const stepId = id?.split("~", 1)[0];
  const isOwn = (part: Part): boolean =>
    stepId === undefined ||
    (part.step ?? part.stepId) === stepId ||
    (part.failedSteps?.some(isOwn) ?? false);
  const all = ((reading.file ? [run, ...steps] : await reading.entries()) as object[]).filter(
    isOwn,
  );
  return { entries: all.slice(0, count).map(shown), total: all.length };
}
