import type { RunRecord } from "rxfabric/durable";
import { checkRunId } from "../../durable/options.js";
import type { Queries, RunView } from "../protocol.js";
import { compare } from "./compare.js";
import { fixtureOf } from "./fixture.js";
import { listing, rowOf } from "./listing.js";
import type { Project } from "./project.js";
import { exact, type Reading } from "./reading.js";
import type { RunCache } from "./run-cache.js";
import { faultOf, shownFields } from "./shown.js";
import { detailOf, rowsOf } from "./steps.js";

/** All that a page can look at. None of it writes to the store or runs a node. */
export function queriesOn(project: Project, cache: RunCache): Queries {
  const { store, label, readOnly } = project.source;
  const views = new WeakMap<Reading, RunView>();
  const open = (runId: string) => (checkRunId(runId), cache.get(runId));
  const read = async (runId: string) => (await open(runId)).reading;

  async function presentState(runId: string) {
    const { reading, live } = await open(runId);
    return live?.state ? exact(live.state) : reading.state();
  }

  return {
    async overview() {
      const { module, fault, loaded } = project;
      const graph = loaded && { ...loaded.drawing, fields: loaded.fields };
      return { store: label, module, fault, graph, readOnly };
    },

    list: (query) => listing(store, query),

    async run({ runId }) {
      const { reading, live } = await open(runId);
      const view = views.get(reading) ?? (await viewOf(reading));
      views.set(reading, view);
      const inFlight = [...(live?.started.values() ?? [])].flatMap((row) => {
        const id = reading.idIfNew(row.id, row.start);
        return id === undefined ? [] : [{ ...row, id }];
      });
      return inFlight.length > 0 ? { ...view, steps: [...view.steps, ...inFlight] } : view;
    },

    async detail({ runId }) {
      const { input, updates, steers = [] } = (await read(runId)).recording;
      return {
        ...(await presentState(runId)),
        input: shownFields(input),
        updates: updates.map(({ delta }) => shownFields(delta)),
        steers: steers.map(({ delta }) => shownFields(delta)),
      };
    },

    step: async ({ runId, step }) => detailOf(await read(runId), step),

    async thread({ threadId }) {
      const { rows } = await listing(store, { of: "runs", threadId });
      const holder = await project.repository.holderOf(threadId);
      const runId = holder ?? rows[0]?.runId;
      const reading = runId === undefined ? undefined : await read(runId);
      const { status, error, startedAt } = reading?.recording ?? {};
      const run = reading && {
        ...(await reading.pending()),
        status: status!,
        error: error && faultOf(error),
      };
      const state =
        holder !== undefined && startedAt !== undefined
          ? (await presentState(holder)).state
          : shownFields((await project.repository.threads.latest(threadId)).state);
      return { state, run, rows };
    },

    compare: async ({ runId, other }) => compare(await read(runId), await read(other)),
    fixture: async ({ runId }) => fixtureOf(project, (await read(runId)).recording),
  };
}

async function viewOf(reading: Reading): Promise<RunView> {
  const { startedAt, duration, error, ...rest } = reading.recording;
  const { limits, from, input, updates, steers, steps, starts, state, ...record } = rest;
  return {
    ...(await reading.pending()),
    record: rowOf(record as RunRecord),
    startedAt: startedAt ?? record.createdAt,
    duration,
    drawing: reading.drawing(),
    isInferred: !reading.graph,
    steps: rowsOf(reading),
    error: error && faultOf(error),
  };
}
