import { badInput } from "../../engine/model/failures.js";
import type { Step } from "../../engine/step/step.js";
import { GraphError } from "../../shared/graph-error.js";
import { fold } from "../../state/snapshot.js";
import { quote } from "../../shared/wording.js";
import { parseDelta } from "../../state/write.js";
import type { StoredRun } from "../journal/run-repository.js";
import { encodeChecked } from "../format/encode-checked.js";
import {
  defined,
  type Entry,
  type ForkEntry,
  type StepEntry,
  type StoredOptions,
} from "../format/entries.js";
import { lookingAt } from "../read/look-back.js";
import { headerOf, openNew, type Opening } from "./opening.js";
import { partsOf, withKinds } from "../replay/record-step.js";
import type { Host } from "./session.js";

interface ForkRequest extends StoredOptions {
  readonly runId: string;
  readonly afterStep: string;
  readonly update?: unknown;
  readonly newId?: (() => string) | undefined;
}

/** These tell of the processes that worked on the source, and not of its steps. */
const NOT_COPIED: readonly Entry["type"][] = ["run", "claim", "release", "part", "end"];

/** A new run, on no thread, whose journal is the source's up to a step. */
export async function openFork(
  host: Host,
  source: StoredRun,
  request: ForkRequest,
): Promise<Opening> {
  const { runId, afterStep, update } = request;
  const { entries, header: sourceHeader } = source.ledger;
  const cut = entries.findLastIndex((entry) => entry.type === "step" && entry.step === afterStep);
  if (cut < 0) {
    const message = `Run ${quote(source.record.runId)} has no step ${quote(afterStep)}. Take a stepId from history().`;
    throw new GraphError("UNKNOWN_STEP", message);
  }
  const copied = entries.slice(0, cut + 1).filter(({ type }) => !NOT_COPIED.includes(type));
  const step = await lookingAt(host, source, (engine) =>
    copied.map((entry) => engine.apply(entry)).at(-1)!,
  );
  if (update !== undefined) copied.push(updated(copied.pop() as StepEntry, step, request));

  const options = { ...sourceHeader.options, ...defined<StoredOptions>(request) };
  const header = headerOf(options, { from: await host.repository.baseOf(source) });
  const opening = await openNew(
    host.repository,
    { runId, threadId: null, input: undefined },
    header,
  );
  for (const entry of copied) opening.ledger.add(entry);
  const texts = copied.map((entry) =>
    encodeChecked(entry, entry.type === "fork" ? host.maxStepBytes : Infinity, () => ({
      what: "The update",
      parts: partsOf(entry as StepEntry),
    })),
  );
  return { ...opening, texts: [...opening.texts, ...texts] };
}

/** The step with one more delta. Its routers and filters will decide again, on the new state. */
function updated(
  entry: StepEntry,
  { snapshot, run }: Step,
  { update, newId }: ForkRequest,
): ForkEntry {
  const { routes, filters, ...work } = entry;
  const { shape } = snapshot.frame;
  try {
    const author = { node: null, newId: newId ?? run.author.newId };
    const writes = parseDelta(shape, update, author, snapshot.state);
    fold(snapshot, writes);
    return { ...work, type: "fork", deltas: [...(work.deltas ?? []), withKinds(shape, writes)] };
  } catch (error) {
    throw badInput("The update", error);
  }
}
