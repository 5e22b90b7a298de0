import { decode } from "../../durable/format/codec.js";
import { encodeChecked } from "../../durable/format/encode-checked.js";
import { defined, type StoredError } from "../../durable/format/entries.js";
import { reviveError, storeError } from "../../durable/format/stored-error.js";
import type { RecordedStep, Recording } from "../../durable/read/recording.js";
import { siteText } from "../../engine/index.js";
import { GraphError } from "../../shared/graph-error.js";
import { pathText, sketch } from "../../shared/wording.js";
import { checkRecording, faultIn } from "./check-recording.js";

// docs/internals/journal.md describes this format. Users keep it in files, so a change needs a new
// version.
const FORMAT = 2;
const HEAD = /^rxfabric recording (\d+)(?:, (\d+) steps$)?/;

type MapError = (error: unknown) => unknown;

const withError = <T extends { readonly error?: unknown }>(owner: T, map: MapError): T =>
  "error" in owner ? { ...owner, error: map(owner.error) } : owner;

const withErrors = (step: RecordedStep, map: MapError): RecordedStep => ({
  ...withError(step, map),
  failedAttempts: step.failedAttempts.map((attempt) => withError(attempt, map)),
});

const store: MapError = (error) => storeError(error);
const revive: MapError = (stored) => reviveError(stored as StoredError);

/**
 * A recording as text, with a line for each step: for a fixture. It holds all that the run wrote.
 * Like a store, it refuses functions and instances of your own classes with `UNSTORABLE_VALUE`.
 *
 * @example
 * await writeFile("refund.recording", encodeRecording(await readRun(store, runId)));
 */
export function encodeRecording(recording: Recording): string {
  checkRecording("encodeRecording()", recording);
  const { steps, ...run } = defined<Recording>(recording);
  const lineOf = (part: object, what: string, site?: Pick<RecordedStep, "node" | "path">) =>
    encodeChecked(part, Infinity, () => ({ what, parts: Object.entries(part), ...site }));
  const stepLine = (step: RecordedStep) => {
    const { node, path } = step;
    const what = `The recorded step of ${siteText({ node: { name: node }, path })}`;
    return lineOf(withErrors(step, store), what, { node, path });
  };
  // A step's line goes first in an error, since the state only repeats its values.
  const stepLines = steps.map(stepLine);
  // An older release can read a recording that has nothing of format 2.
  const isUndone = recording.haltedAt !== undefined || steps.some((step) => step.compensates);
  const head = `rxfabric recording ${isUndone || recording.steers ? FORMAT : 1}, ${steps.length} steps`;
  return [head, lineOf(withError(run, store), "The recording"), ...stepLines, ""].join("\n");
}

/**
 * The recording that `encodeRecording` made a text of.
 *
 * @example
 * await replay(graph, decodeRecording(await readFile("refund.recording", "utf8")));
 */
export function decodeRecording(text: string): Recording {
  if (typeof text !== "string") {
    const message = `decodeRecording(): expected a string, but got ${sketch(text)}. Read the file as "utf8".`;
    throw new GraphError("INVALID_OPTION", message);
  }
  const [head = "", ...lines] = text.trim().split(/\r?\n/);
  const [, format, count] = HEAD.exec(head) ?? [];
  if (Number(format) > FORMAT) {
    const message = `The recording has format ${format}, and this rxfabric reads up to ${FORMAT}. Upgrade rxfabric.`;
    throw new GraphError("NEWER_FORMAT", message);
  }
  if (!(Number(format) >= 1) || !count) throw damaged("its first line is not that of a recording");
  if (lines.length !== Number(count) + 1) {
    throw damaged(`it should have ${Number(count) + 2} lines, but has ${lines.length + 1}`);
  }
  const [run, ...steps] = lines.map((line, index) => decodeLine(line, index + 2));
  const stored = { ...run, steps } as unknown as Recording;
  const fault = faultIn(stored);
  if (fault) throw damaged(`recording${pathText(fault)} is missing or wrong`);
  const recording = withError(stored, revive);
  if (recording.error) Object.assign(recording.error, { runId: stored.runId, state: stored.state });
  return { ...recording, steps: stored.steps.map((step) => withErrors(step, revive)) };
}

function decodeLine(line: string, number: number): object {
  try {
    return decode(line, () => `Line ${number} of the recording`);
  } catch (error) {
    if ((error as GraphError).code === "NEWER_FORMAT") throw error;
    throw damaged(`line ${number} does not match its checksum`);
  }
}

const damaged = (why: string): GraphError =>
  new GraphError(
    "DAMAGED_JOURNAL",
    `The recording is damaged: ${why}. Restore the file. To change a recording, decode it, change it and encode it again.`,
  );
