import { readRun } from "rxfabric/durable";
import type { Owner } from "../protocol.js";
import { LiveRun } from "./live-run.js";
import { ownerOf } from "./owner.js";
import type { Project } from "./project.js";
import { Reading } from "./reading.js";
import type { Opened, Recordings } from "./recordings.js";
import { summariesIn } from "./tokens.js";

/** A run that no page has asked for in this long is dropped, and no longer watched. */
const IDLE_MS = 10_000;

interface Slot {
  stamp?: string;
  reading?: Promise<Reading>;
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

  async get(runId: string): Promise<{ reading: Reading; live: LiveRun | undefined }> {
    const { project } = this;
    const opened = this.recordings.get(runId);
    if (opened) return { reading: await this.ofFile(opened), live: undefined };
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
    if (!slot.reading || slot.stamp !== stamp || slot.graph !== graph) {
      const reading = readRun(project.source.store, runId).then(
        async (run) => new Reading(project, run, graph, await summariesIn(project.repository, run)),
      );
      Object.assign(slot, { stamp, graph, reading });
      reading.catch(() => delete slot.stamp);
    }
    return { reading: await slot.reading!, live: slot.live };
  }

  /** Who has a running run. The store is asked at most once a second. */
  async ownerOf({ id, recording, file }: Reading): Promise<Owner | undefined> {
    if (recording.status !== "running" || file) return undefined;
    const slot = this.slotOf(id);
    const now = performance.now();
    if (!slot.owner || now - slot.owner.at > 1000 || slot.owner.stamp !== slot.stamp)
      slot.owner = { at: now, stamp: slot.stamp, is: ownerOf(this.project.source, recording) };
    return slot.owner.is;
  }

  private ofFile(opened: Opened): Promise<Reading> {
    const slot = this.slotOf(opened.id);
    const graph = this.project.graphOf(opened.recording);
    if (!slot.reading || slot.graph !== graph) {
      slot.graph = graph;
      slot.reading = Promise.resolve(
        new Reading(this.project, opened.recording, graph, new Map(), opened),
      );
    }
    return slot.reading;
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
