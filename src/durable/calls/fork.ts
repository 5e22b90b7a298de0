import { START } from "../../plan/names.js";
import { GraphError } from "../../shared/graph-error.js";
import { quote } from "../../shared/wording.js";
import type { Snapshot } from "../../state/snapshot.js";
import { copyDelta } from "../../state/copy-delta.js";
import { identityOf } from "../client/client.js";
import { headerOf } from "../client/header.js";
import { prepareNew, type Preparation } from "../executor/prepare.js";
import { encodeChecked, encodeCheckedInParts } from "../format/encode-checked.js";
import {
  defined,
  type Entry,
  type ForkEntry,
  type StepEntry,
  type StoredOptions,
} from "../format/entries.js";
import { allEntries, type Outcome, type StoredRun } from "../journal/run-repository.js";
import { METADATA } from "../options.js";
import { checkOwn } from "../read/belongs.js";
import type { Host } from "../read/host.js";
import { lookingAt } from "../read/look-back.js";
import { hostFor } from "../read/versions.js";
import { partsOf, withKinds } from "../replay/record-step.js";
import type { Replayed } from "../replay/replay.js";
import { applyUpdate } from "../replay/update.js";
import type { Metadata, NewRun, RunRecord } from "../store/store.js";
import { copyEntries } from "./fork-entries.js";
import { headerFields, type Request } from "./input.js";
import type { Process } from "./process.js";
import { startNew } from "./start.js";
import type { WaitingCall } from "./waiting-call.js";

/** These tell of the processes that worked on the source, and not of its steps. */
const NOT_COPIED: readonly Entry["type"][] = ["run", "claim", "release", "end", "part", "note"];

export function fork(
  process: Process,
  call: WaitingCall,
  sourceId: string,
  given: Request,
): Promise<Outcome> {
  const { host, client } = process;
  const request = { ...given, update: copyDelta(given.update) };
  const identity = identityOf(host, { ...request, runId: call.runId });
  const sourceIsStored = client.callOrder.afterRun(sourceId);
  return startNew(process, call, identity.threadId, async () => {
    await sourceIsStored;
    const source = await host.repository.loadTaker(sourceId);
    const own = await hostFor(host, source);
    const metadata = metadataOf(source.record, identity.metadata);
    return prepareFork(own, source, { ...identity, metadata, version: own.version }, request);
  });
}

/** A `context` is made from a run's labels, so a fork has its source's, under its own. */
function metadataOf(source: RunRecord, own: Metadata | undefined): Metadata | undefined {
  const metadata = source.metadata ? { ...source.metadata, ...own } : own;
  if (Object.keys(metadata ?? {}).length <= METADATA.keys) return metadata;
  const message = `A fork has the metadata of its source, ${quote(source.runId)}, and would have more than ${METADATA.keys} labels. Give it fewer of its own.`;
  throw new GraphError("LIMIT_EXCEEDED", message);
}

/** A new run whose journal is the source's up to a step. */
async function prepareFork(
  host: Host,
  source: StoredRun,
  identity: Omit<NewRun, "status">,
  request: Request,
): Promise<Preparation> {
  const { update } = request;
  const { record, index } = source;
  const afterStep =
    request.afterStep === START ? (index.opening?.step ?? START) : request.afterStep!;
  checkOwn(record, host);
  const entries = await allEntries(source);
  const cut = entries.findLastIndex((entry) => entry.type === "step" && entry.step === afterStep);
  if (cut < 0) {
    const message = `Run ${quote(record.runId)} has no step ${quote(afterStep)}. Take a stepId from history().`;
    throw new GraphError("UNKNOWN_STEP", message);
  }
  const { at, calls, emitted } = entries[cut] as StepEntry;
  if (update !== undefined && (calls || emitted)) {
    const where = calls ? "is within a ctx.call" : "ends a stream whose deltas have left";
    const message = `Step ${quote(afterStep)} ${where}, and so takes no update. Fork it without one, or at another step.`;
    throw new GraphError("INVALID_OPTION", message);
  }
  const copied = entries.slice(0, cut + 1).filter(({ type }) => !NOT_COPIED.includes(type));
  let last: Replayed | undefined;
  const upToCut = { ...source, pages: () => [copied] };
  const { snapshot } = await lookingAt(
    host,
    upToCut,
    () => last!,
    (_, replayed) => (last = replayed),
  );
  if (update !== undefined) copied.push(updated(copied.pop() as StepEntry, snapshot!, request));

  const options = { ...index.header.options, ...defined<StoredOptions>(request) };
  const from = await host.repository.baseOf(source);
  // Where the source is a fork too, some of its steps are older still.
  const earlier = index.header.fork ? [...index.header.fork.earlier, index.header.at] : [];
  const origin = { of: record.runId, earlier: earlier.filter((time) => time <= at) };
  const header = headerOf(options, { ...headerFields(host, {}), from, fork: origin });
  const headerTexts = encodeCheckedInParts(
    () => header,
    Infinity,
    () => ({ what: "The state", parts: Object.entries(from) }),
  );
  const { prepared } = await prepareNew(host, identity, header, {
    input: undefined,
    texts: headerTexts,
  });
  const own = copyEntries(copied, { source: index.header, fork: header }, prepared.threadLength);
  for (const entry of own) prepared.index.add(entry);
  const texts = own.map((entry) =>
    prepared.patches.pack(entry, (stored) =>
      encodeChecked(stored, entry.type === "fork" ? host.maxStepBytes : Infinity, () => ({
        what: "The update",
        parts: partsOf(entry as StepEntry),
      })),
    ),
  );
  return { prepared: { ...prepared, texts: [...prepared.texts, ...texts] }, pages: () => [own] };
}

/** The step with one more delta. Its routers and filters will decide again, on the new state. */
function updated(entry: StepEntry, snapshot: Snapshot, { update, newId }: Request): ForkEntry {
  const { routes, filters, ...work } = entry;
  const writes = withKinds(snapshot.frame.shape, applyUpdate(snapshot, update, newId).writes);
  return { ...work, type: "fork", deltas: [...(work.deltas ?? []), writes] };
}
