import { START } from "../../plan/names.js";
import { GraphError } from "../../shared/graph-error.js";
import { quote } from "../../shared/wording.js";
import type { Snapshot } from "../../state/snapshot.js";
import { encodeChecked, encodeCheckedInParts } from "../format/encode-checked.js";
import {
  defined,
  type Entry,
  type ForkEntry,
  type StepEntry,
  type StoredOptions,
} from "../format/entries.js";
import { WritePatches } from "../format/write-patches.js";
import type { StoredRun } from "../journal/run-repository.js";
import type { Host } from "../read/host.js";
import { lookingAt } from "../read/look-back.js";
import { partsOf, withKinds } from "../replay/record-step.js";
import type { NewRun } from "../store/store.js";
import { headerOf, openNew, type Opening } from "./opening.js";
import { applyUpdate } from "./update.js";

interface ForkRequest extends StoredOptions {
  readonly afterStep: string;
  readonly update?: unknown;
  readonly newId?: (() => string) | undefined;
}

/** These tell of the processes that worked on the source, and not of its steps. */
const NOT_COPIED: readonly Entry["type"][] = ["run", "claim", "release", "end", "part", "note"];

/** A new run whose journal is the source's up to a step. */
export async function openFork(
  host: Host,
  source: StoredRun,
  identity: Omit<NewRun, "token" | "status">,
  request: ForkRequest,
): Promise<Opening> {
  const { afterStep, update } = request;
  const { entries, index } = source;
  const cut = entries.findLastIndex((entry) => entry.type === "step" && entry.step === afterStep);
  if (cut < 0) {
    const message = `Run ${quote(source.record.runId)} has no step ${quote(afterStep)}. Take a stepId from history().`;
    throw new GraphError("UNKNOWN_STEP", message);
  }
  const { calls, emitted } = entries[cut] as StepEntry;
  if (update !== undefined && (calls || emitted)) {
    const where = calls ? "is within a ctx.call" : "ends a stream whose deltas have left";
    const message = `Step ${quote(afterStep)} ${where}, and so takes no update. Fork it without one, or at another step.`;
    throw new GraphError("INVALID_OPTION", message);
  }
  const copied = entries.slice(0, cut + 1).filter(({ type }) => !NOT_COPIED.includes(type));
  const { snapshot } = await lookingAt(host, source, (engine) =>
    copied.map((entry) => engine.apply(entry)).at(-1)!,
  );
  if (update !== undefined) copied.push(updated(copied.pop() as StepEntry, snapshot!, request));

  const options = { ...index.header.options, ...defined<StoredOptions>(request) };
  const from = await host.repository.baseOf(source);
  const header = headerOf(options, { from, suffix: index.header.suffix, attended: true });
  const headerTexts = encodeCheckedInParts(
    () => header,
    Infinity,
    () => ({ what: "The state", parts: Object.entries(from) }),
  );
  const opening = await openNew(host.repository, identity, header, headerTexts);
  const own = copied.map((entry) => adopted(entry, opening.threadLength));
  for (const entry of own) opening.index.add(entry);
  const patches = new WritePatches();
  const texts = own.map((entry) =>
    patches.pack(entry, (stored) =>
      encodeChecked(stored, entry.type === "fork" ? host.maxStepBytes : Infinity, () => ({
        what: "The update",
        parts: partsOf(entry as StepEntry),
      })),
    ),
  );
  return { ...opening, entries: own, texts: [...opening.texts, ...texts] };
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
function updated(entry: StepEntry, snapshot: Snapshot, { update, newId }: ForkRequest): ForkEntry {
  const { routes, filters, ...work } = entry;
  const writes = withKinds(snapshot.frame.shape, applyUpdate(snapshot, update, newId).writes);
  return { ...work, type: "fork", deltas: [...(work.deltas ?? []), writes] };
}
