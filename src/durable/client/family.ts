import { filter, from, lastValueFrom, mergeMap } from "rxjs";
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

type Told = Pick<ChildMessage, "state" | "error">;

/**
 * Passes a run's end on: to its parent as a message, and to its children as a cancel. The store keeps
 * the run due until that is done, so every part of it is safe to repeat.
 */
export class Family {
  /** The ends that are being passed on. A poll finds them too meanwhile. */
  private readonly underWay = new Set<string>();

  constructor(private readonly parts: Parts) {}

  async followUp(record: RunRecord): Promise<void> {
    const { patient } = this.parts.site;
    const end = `${record.token} ${record.length}`;
    if (this.underWay.has(end)) return;
    this.underWay.add(end);
    try {
      const isParent = await this.tellParent(record);
      if (isParent) await this.cancelChildren(record);
      await patient.store.followedUp(record);
    } catch (error) {
      // Whoever has deleted it has seen to its family.
      unlessGone(error as GraphError);
    } finally {
      this.underWay.delete(end);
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

  /** Cancels the children of a run that has ended, or `only` these of one that is being undone. */
  async cancelChildren(
    { runId: parent }: { runId: string },
    only?: ReadonlySet<string>,
  ): Promise<void> {
    const { site, cancel } = this.parts;
    for (let after: string | undefined; ;) {
      const page = await site.patient.store.list({ parent, limit: PAGE, ...(after && { after }) });
      const now = page.length > 0 && !only ? await site.patient.store.get(parent) : undefined;
      // It has been resumed, and some of these may be new.
      if (now && !hasEnded(now)) return;
      const cancels$ = from(page).pipe(
        filter((child) => !child.detached && !hasEnded(child) && (only?.has(child.runId) ?? true)),
        mergeMap((child) => cancel(child).catch(unlessGone), CANCELS_AT_ONCE),
      );
      await lastValueFrom(cancels$, { defaultValue: undefined });
      if (page.length < PAGE) return;
      after = page.at(-1)!.runId;
    }
  }

  /** Gives whether the run may have children of its own. */
  private async tellParent(record: RunRecord): Promise<boolean> {
    if (record.parent === undefined || record.detached) return true;
    const { patient } = this.parts.site;
    const [parent, { told, token, isParent }] = await Promise.all([
      patient.store.get(record.parent),
      this.endOf(record),
    ]);
    if (parent && (token ?? parent.token) === parent.token) await this.post(parent, record, told);
    return isParent;
  }

  private async endOf(
    record: RunRecord,
  ): Promise<{ told: Told; token?: string; isParent: boolean }> {
    const { runId } = record;
    try {
      const { index } = await this.parts.site.patient.read(record);
      const deleted = () => new GraphError("UNKNOWN_RUN", `Run ${quote(runId)} has been deleted.`);
      const told = hasEnded(record)
        ? defined<Told>({ state: stateAfter({}, index.ends), error: index.ends.at(-1)!.error })
        : { error: storeError(deleted()) };
      return { told, token: index.header.lineage!.token, isParent: index.children.size > 0 };
    } catch (error) {
      if ((error as GraphError).code !== "DAMAGED_JOURNAL") throw error;
      return { told: { error: storeError(error) }, isParent: true };
    }
  }

  private async post(parent: RunRecord, { runId }: RunRecord, told: Told): Promise<void> {
    const { site, onPosted } = this.parts;
    if (!decide(parent, { type: "child-end" })[1].includes("post")) return;
    const answer = await site.patient.store.post(parent.runId, {
      token: parent.token,
      id: `child ${runId}`,
      text: textOf(runId, told, site.maxStepBytes),
      expect: ["queued", "running", "paused", "failed", "cancelled"],
      maxUnread: NO_LIMIT,
    });
    // After a crash the first try may have stored the message, and woken nobody.
    if (answer === "ok" || answer === "duplicate") await onPosted(parent);
  }
}

/** A state that is too large to pass on fails the parent's wait, as too large a result of a call does. */
function textOf(runId: string, told: Told, maxBytes: number): string {
  const encode = (end: Told) =>
    encodeChecked({ type: "child", at: Date.now(), runId, ...end }, maxBytes, () => ({
      what: `The result of run ${quote(runId)}`,
      parts: Object.entries(end.state ?? {}),
    }));
  try {
    return encode(told);
  } catch (error) {
    return encode({ error: told.error ?? storeError(error) });
  }
}
