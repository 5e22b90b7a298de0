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
  type WaitEntry,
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
import type { WaitingCall, Process } from "./waiting-call.js";
import { headerFields, type Request } from "./input.js";
import { startNew } from "./start.js";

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
  const afterStep = (request.afterStep === START && index.opening?.step) || request.afterStep!;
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
  const earlier = [...(index.header.fork?.earlier ?? []), index.header.fork && index.header.at];
  const origin = {
    of: record.runId,
    earlier: earlier.filter((time): time is number => time !== undefined && time <= at),
  };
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
  const renamed = renaming(copied, index.header.suffix ?? "", header.suffix!);
  const own = withoutLiveChildren(copied).map((entry) =>
    adopted(renamed(settled(entry)), prepared.threadLength),
  );
  if (own.some(({ type }) => type === "debt")) own.push({ type: "copied" });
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

/** Gives the copied questions ids of the fork's own, so that no answer to the source fits them. */
function renaming(
  entries: readonly Entry[],
  before: string,
  after: string,
): (entry: Entry) => Entry {
  const questions = new Set(
    entries.flatMap((entry) => (entry.type === "interrupt" ? [entry.id] : [])),
  );
  const renamed = (id: string) =>
    questions.has(id) ? id.slice(0, id.length - before.length) + after : id;
  return (entry) => {
    const own: Record<string, unknown> = { ...entry };
    if ("id" in entry) own.id = renamed(entry.id);
    if ("answers" in entry) own.answers = entry.answers.map(([id, value]) => [renamed(id), value]);
    for (const list of ["withdrawn", "waits", "answered"]) {
      if (own[list]) own[list] = (own[list] as string[]).map(renamed);
    }
    return own as unknown as Entry;
  };
}

/** Work that is copied remembers nothing, also if the fork is yet to route it. */
function settled(entry: Entry): Entry {
  if (entry.type !== "fork" && entry.type !== "emit") return entry;
  const { remembered, ...work } = entry;
  return work;
}

/** The ends of the source's unfinished children go to the source. Such a step spawns its own. */
function withoutLiveChildren(entries: readonly Entry[]): Entry[] {
  const live = new Map<string, Entry[]>();
  for (const entry of entries) {
    if (entry.type === "wait" && entry.child)
      live.set(entry.id, [...(live.get(entry.id) ?? []), entry]);
    if (entry.type === "settle") live.delete(entry.id);
  }
  const dropped = new Set([...live.values()].flat() as WaitEntry[]);
  const waiting = new Set([...dropped].map(({ step }) => step));
  const isLeftOut = (entry: Entry) =>
    dropped.has(entry as WaitEntry) || (entry.type === "park" && waiting.has(entry.step));
  return entries.filter((entry) => !isLeftOut(entry));
}

/** An entry without its ties to the source's inbox and thread. */
function adopted(entry: Entry, threadLength: number | undefined): Entry {
  const { message, thread, ...own } = entry as Entry & { message?: number; thread?: number };
  const isOpening = "since" in own && own.node === START && !own.path;
  return {
    ...own,
    ...(isOpening && threadLength !== undefined && { thread: threadLength }),
  } as Entry;
}

/** The step with one more delta. Its routers and filters will decide again, on the new state. */
function updated(entry: StepEntry, snapshot: Snapshot, { update, newId }: Request): ForkEntry {
  const { routes, filters, ...work } = entry;
  const writes = withKinds(snapshot.frame.shape, applyUpdate(snapshot, update, newId).writes);
  return { ...work, type: "fork", deltas: [...(work.deltas ?? []), writes] };
}
