import { readRun } from "rxfabric/durable";
import type { Owner } from "../protocol/run.js";
import { LiveRun } from "./live-run.js";
import { ownerOf } from "./owner.js";
import type { Project } from "./project.js";
import { InspectedRun } from "./inspected-run.js";
import type { OpenedRecording, Recordings } from "./recordings.js";
import { summariesIn } from "./tokens.js";

/** A run that no page has asked for in this long is dropped, and no longer watched. */
const IDLE_MS = 10_000;

interface Slot {
  stamp?: string;
  inspected?: Promise<InspectedRun>;
  graph?: unknown;
  live?: LiveRun | undefined;
  owner?: { readonly at: number; readonly stamp: unknown; readonly is: Promise<Owner> };
  readonly timer: NodeJS.Timeout;
}

/** The runs that pages are looking at. Each is read again only when it has changed. */
export class RunCache {
  private readonly slots = new Map<string, Slot>();

  constructor(
    private readonly project: Project,
    readonly recordings: Recordings,
  ) {}

  async get(runId: string): Promise<{ inspected: InspectedRun; live: LiveRun | undefined }> {
    const { project } = this;
    const opened = this.recordings.get(runId);
    if (opened) return { inspected: await this.ofFile(opened), live: undefined };
    const record = await project.repository.record(runId);
    const graph = project.graphOf(record);
    const slot = this.slotOf(runId);

    const isLive = graph && record.status === "running";
    if (!isLive || slot.graph !== graph || slot.live?.subscription.closed) {
      slot.live?.subscription.unsubscribe();
      slot.live = undefined;
    }
    if (isLive) slot.live ??= new LiveRun(graph.runs, runId);

    const stamp = JSON.stringify(record);
    if (!slot.inspected || slot.stamp !== stamp || slot.graph !== graph) {
      const inspected = readRun(project.source.store, runId).then(
        async (run) =>
          new InspectedRun(project, run, graph, await summariesIn(project.repository, run)),
      );
      slot.stamp = stamp;
      slot.graph = graph;
      slot.inspected = inspected;
      inspected.catch(() => delete slot.stamp);
    }
    return { inspected: await slot.inspected, live: slot.live };
  }

  /** Who has a running run. The store is asked at most once a second. */
  async ownerOf({ id, recording, file }: InspectedRun): Promise<Owner | undefined> {
    if (recording.status !== "running" || file) return undefined;
    const slot = this.slotOf(id);
    const now = performance.now();
    if (!slot.owner || now - slot.owner.at > 1000 || slot.owner.stamp !== slot.stamp)
      slot.owner = { at: now, stamp: slot.stamp, is: ownerOf(this.project.source, recording) };
    return slot.owner.is;
  }

  private ofFile(opened: OpenedRecording): Promise<InspectedRun> {
    const slot = this.slotOf(opened.id);
    const graph = this.project.graphOf(opened.recording);
    if (!slot.inspected || slot.graph !== graph) {
      slot.graph = graph;
      slot.inspected = Promise.resolve(
        new InspectedRun(this.project, opened.recording, graph, new Map(), opened),
      );
    }
    return slot.inspected;
  }

  private slotOf(runId: string): Slot {
    const drop = () => {
      this.slots.get(runId)?.live?.subscription.unsubscribe();
      this.slots.delete(runId);
    };
    const slot = this.slots.get(runId) ?? { timer: setTimeout(drop, IDLE_MS).unref() };
    this.slots.set(runId, slot);
    slot.timer.refresh();
    return slot;
  }
}
