import { from, lastValueFrom, mergeMap } from "rxjs";
import { GraphError } from "../../shared/graph-error.js";
import { quote } from "../../shared/wording.js";
import { unlessGone } from "../errors.js";
import { encodeChecked } from "../format/encode-checked.js";
import { defined, type ChildMessage } from "../format/entries.js";
import { storeError } from "../format/stored-error.js";
import { stateAfter } from "../journal/run-repository.js";
import { decide, hasEnded } from "../lifecycle/decide.js";
import type { Site } from "../read/host.js";
import { NO_LIMIT, type RunRecord } from "../store/store.js";

const PAGE = 1000;
const CANCELS_AT_ONCE = 20;

interface Parts {
  readonly site: Site;
  /** Stores a cancel, and does not wait for it to take effect. */
  readonly cancel: (record: RunRecord) => Promise<unknown>;
  /** The run has been posted to since this record of it was read. */
  readonly onPosted: (before: RunRecord) => Promise<void>;
}

type End = Pick<ChildMessage, "state" | "error">;

/**
 * Passes a run's end on: to its parent as a message, and to its children as a cancel. The store keeps
 * the run due until that is done, so every part of it is safe to repeat.
 */
export class ChildRuns {
  /** The ends that are being passed on. A poll finds them too meanwhile. */
  private readonly pending = new Set<string>();

  constructor(private readonly parts: Parts) {}

  async followUp(record: RunRecord): Promise<void> {
    const { patient } = this.parts.site;
    const key = `${record.token} ${record.length}`;
    if (this.pending.has(key)) return;
    this.pending.add(key);
    try {
      const isParent = await this.tellParent(record);
      if (isParent) await this.cancelChildren(record);
      await patient.store.followedUp(record);
    } catch (error) {
      // Whoever has deleted it has told its parent and cancelled its children.
      unlessGone(error as GraphError);
    } finally {
      this.pending.delete(key);
    }
  }

  /** Call before a run is deleted, while its end can still be read. */
  async beforeDelete(record: RunRecord): Promise<void> {
    if (hasEnded(record) && !record.owesFollowUp) return;
    await this.tellParent(record);
  }

  async afterDelete(record: RunRecord): Promise<void> {
    if (!hasEnded(record) || record.owesFollowUp) await this.cancelChildren(record);
  }

  /** Cancels those of a run's children that it has no more use for. */
  async cancelSome(parent: string, runIds: Iterable<string>): Promise<void> {
    const { store } = this.parts.site.patient;
    await forEach(runIds, async (runId) => {
      const child = await store.get(runId);
      // A fork's journal names the children of its source.
      if (child?.parent === parent) await this.cancelChild(child);
    });
  }

  /** Cancels the children of a run that has ended. */
  private async cancelChildren({ runId: parent }: RunRecord): Promise<void> {
    const { store } = this.parts.site.patient;
    let after: string | undefined;
    for (;;) {
      const page = await store.list({ parent, limit: PAGE, ...(after && { after }) });
      if (page.length === 0) return;
      const latest = await store.get(parent);
      // It has been resumed, and some of these may be new.
      if (latest && !hasEnded(latest)) return;
      await forEach(page, (child) => this.cancelChild(child));
      if (page.length < PAGE) return;
      after = page.at(-1)!.runId;
    }
  }

  private async cancelChild(child: RunRecord): Promise<void> {
    if (!child.detached && !hasEnded(child)) await this.parts.cancel(child).catch(unlessGone);
  }

  /** Gives whether the run may have children of its own. */
  private async tellParent(record: RunRecord): Promise<boolean> {
    if (record.parent === undefined || record.detached) return true;
    const { patient } = this.parts.site;
    const [parent, { end, token, isParent }] = await Promise.all([
      patient.store.get(record.parent),
      this.endOf(record),
    ]);
    if (parent && (token ?? parent.token) === parent.token) await this.post(parent, record, end);
    return isParent;
  }

  private async endOf(record: RunRecord): Promise<{ end: End; token?: string; isParent: boolean }> {
    const { runId } = record;
    try {
      const { index } = await this.parts.site.patient.read(record);
      const deleted = () => new GraphError("UNKNOWN_RUN", `Run ${quote(runId)} has been deleted.`);
      const end = hasEnded(record)
        ? defined<End>({ state: stateAfter({}, index.ends), error: index.ends.at(-1)!.error })
        : { error: storeError(deleted()) };
      return { end, token: index.header.lineage!.token, isParent: index.children.size > 0 };
    } catch (error) {
      if ((error as GraphError).code !== "DAMAGED_JOURNAL") throw error;
      return { end: { error: storeError(error) }, isParent: true };
    }
  }

  private async post(parent: RunRecord, { runId }: RunRecord, end: End): Promise<void> {
    const { site, onPosted } = this.parts;
    if (!decide(parent, { type: "child-end" })[1].includes("post")) return;
    const answer = await site.patient.store.post(parent.runId, {
      token: parent.token,
      id: `child ${runId}`,
      text: textOf(runId, end, site.maxStepBytes),
      expect: ["queued", "running", "paused", "failed", "cancelled"],
      maxUnread: NO_LIMIT,
    });
    // After a crash the first try may have stored the message, and woken nobody.
    if (answer === "ok" || answer === "duplicate") await onPosted(parent);
  }
}

function forEach<T>(items: Iterable<T>, work: (item: T) => Promise<void>): Promise<void> {
  const done$ = from(items).pipe(mergeMap(work, CANCELS_AT_ONCE));
  return lastValueFrom(done$, { defaultValue: undefined });
}

/** A state that is too large to pass on fails the parent's wait, as too large a result of a call does. */
function textOf(runId: string, end: End, maxBytes: number): string {
  const encode = (content: End) =>
    encodeChecked({ type: "child", at: Date.now(), runId, ...content }, maxBytes, () => ({
      what: `The result of run ${quote(runId)}`,
      parts: Object.entries(content.state ?? {}),
    }));
  try {
    return encode(end);
  } catch (error) {
    return encode({ error: end.error ?? storeError(error) });
  }
}
