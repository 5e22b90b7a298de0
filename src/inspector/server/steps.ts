import { shownName } from "../../shared/shown-name.js";
import type { RecordedStep, RunStatus } from "rxfabric/durable";
import { messageOf } from "../../shared/wording.js";
import type { StepDetail, StepRow, StepStatus, WaitView } from "../protocol.js";
import { nodeOf } from "./drawing.js";
import { fuseWrites } from "./fuse-writes.js";
import type { Reading } from "./reading.js";
import { faultOf, shown, shownFields, shownIfAny } from "./shown.js";

const MOST_ROUTES = 50;
const ERROR_LENGTH = 200;

const ifAny = <T>(list: T[]): T[] | undefined => (list.length > 0 ? list : undefined);

export const rowsOf = ({ steps, recording }: Reading): StepRow[] =>
  Array.from(steps, ([id, step]) => rowOf(id, step, recording.status));

function rowOf(id: string, step: RecordedStep, run: RunStatus): StepRow {
  const { path, startedAt, endedAt, writes, failedAttempts } = step;
  const waits = [...step.questions, ...step.waits];
  const error = step.status === "failed" ? step : failedAttempts.at(-1);
  return {
    id,
    names: [...path, shownName(step)],
    status: statusOf(step, run),
    start: startedAt,
    end: endedAt,
    wrote: ifAny([...new Set(writes.flatMap(({ delta }) => Object.keys(delta)))]),
    retries: ifAny(failedAttempts.map((attempt) => attempt.endedAt)),
    waits: ifAny(
      waits
        .filter(({ status }) => status !== "withdrawn")
        .map((wait) => [wait.startedAt, wait.resumedAt ?? null] as const),
    ),
    error: error && messageOf(error.error).slice(0, ERROR_LENGTH),
  };
}

function statusOf({ status, questions, waits }: RecordedStep, run: RunStatus): StepStatus {
  if (status !== "unfinished") return status;
  if (run === "paused" || run === "queued") return "paused";
  if (run !== "running") return "cancelled";
  return [...questions, ...waits].some((wait) => wait.status === "open") ? "paused" : "running";
}

/** A step that is in flight has nothing in the journal yet. */
export async function detailOf(reading: Reading, id: string): Promise<StepDetail> {
  const step = reading.step(id);
  const { writes = [], failedAttempts = [], questions = [], waits = [] } = step ?? {};
  const routes = [...writes, ...(step ? [step] : [])].flatMap((each) => each.routes ?? []);
  return {
    id,
    writes: step ? fuseWrites(step).map(shownFields) : [],
    routes: routes.slice(0, MOST_ROUTES).map(({ to, sent }) => ({ to, sent: shownIfAny(sent) })),
    routeCount: routes.length,
    attempts: failedAttempts.map(({ attempt, startedAt, endedAt, error }) => ({
      attempt,
      duration: endedAt - startedAt,
      error: faultOf(error),
    })),
    waits: [
      ...questions.map(({ key: name, status, until, value, answer }): WaitView => {
        const said = { asked: shown(value), received: shownIfAny(answer) };
        return { kind: "question", name, status, until, ...said };
      }),
      ...waits.map(({ kind, name, status, until, value }): WaitView => {
        return { kind, name, status, until, asked: undefined, received: shownIfAny(value) };
      }),
    ],
    error: step?.status === "failed" ? faultOf(step.error) : undefined,
    hasEach: Boolean(
      step && !step.compensates && nodeOf(reading.drawing().description, step)?.each,
    ),
    after: step?.status === "done" ? await reading.stateAfter(step) : undefined,
  };
}
