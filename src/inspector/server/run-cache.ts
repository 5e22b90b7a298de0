import { LiveRun } from "./live-run.js";
import type { Project } from "./project.js";
import { Reading } from "./reading.js";

/** A run that no page has asked for in this long is dropped, and no longer watched. */
const IDLE_MS = 10_000;

interface Slot {
  stamp?: string;
  reading?: Promise<Reading>;
  graph?: unknown;
  live?: LiveRun | undefined;
  readonly timer: NodeJS.Timeout;
}

/** The runs that pages are looking at. Each is read again only when it has changed. */
export class RunCache {
  private readonly slots = new Map<string, Slot>();

  constructor(private readonly project: Project) {}

  async get(runId: string): Promise<{ reading: Reading; live: LiveRun | undefined }> {
    const { project } = this;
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
      Object.assign(slot, { stamp, graph, reading: Reading.of(project, runId, graph) });
      slot.reading!.catch(() => delete slot.stamp);
    }
    return { reading: await slot.reading!, live: slot.live };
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
