import { shownName } from "../../shared/shown-name.js";
import type { RecordedStep, RunStatus } from "rxfabric/durable";
import { messageOf } from "../../shared/wording.js";
import type { MemoryUse, StepDetail, StepRow, StepStatus, WaitView } from "../protocol/step.js";
import { nodeOf } from "./drawing.js";
import { fuseWrites } from "./fuse-writes.js";
import { viewOf, type InspectedRun } from "./inspected-run.js";
import { requestsAt } from "./requests.js";
import { faultOf, toJson, fieldsToJson, toJsonIfAny } from "./to-json.js";

const MAX_ROUTES = 50;
const ERROR_LENGTH = 200;

const ifAny = <T>(list: T[]): T[] | undefined => (list.length > 0 ? list : undefined);

export const rowsOf = (inspected: InspectedRun): StepRow[] =>
  Array.from(inspected.steps, ([id, step]) => rowOf(inspected, id, step));

function rowOf(inspected: InspectedRun, id: string, step: RecordedStep): StepRow {
  const { path, startedAt, endedAt, failedAttempts } = step;
  const { calls, tokensOf } = inspected.agents();
  const { shift, isCopied } = inspected.lineage;
  const waits = [...step.questions, ...step.waits];
  const failure = step.status === "failed" ? step : failedAttempts.at(-1);
  const error = failure ? messageOf(failure.error) : calls.get(step.stepId)?.error;
  const { writes } = inspected.lineage.split(step);
  return {
    id,
    names: [...path, shownName(step)],
    tool: calls.get(step.stepId)?.name,
    tokens: tokensOf(step),
    isCopied: isCopied(step) || undefined,
    status: statusOf(step, inspected.recording.status),
    start: shift(startedAt),
    end: endedAt && shift(endedAt),
    wrote: ifAny([...new Set(writes.flatMap(({ delta }) => Object.keys(delta)))]),
    retries: ifAny(failedAttempts.map((attempt) => shift(attempt.endedAt))),
    waits: ifAny(
      waits
        .filter(({ status }) => status !== "withdrawn")
        .map(
          (wait) =>
            [
              shift(wait.startedAt),
              wait.resumedAt === undefined ? null : shift(wait.resumedAt),
            ] as const,
        ),
    ),
    error: error?.slice(0, ERROR_LENGTH),
  };
}

function statusOf({ status, questions, waits }: RecordedStep, run: RunStatus): StepStatus {
  if (status !== "unfinished") return status;
  if (run === "paused" || run === "queued") return "paused";
  if (run !== "running") return "cancelled";
  return [...questions, ...waits].some((wait) => wait.status === "open") ? "paused" : "running";
}

/** A step that is in flight has nothing in the journal yet. */
export async function detailOf(inspected: InspectedRun, id: string): Promise<StepDetail> {
  const step = inspected.step(id);
  const { failedAttempts = [], questions = [], waits = [] } = step ?? {};
  const { writes = [], edits = [] } = step ? inspected.lineage.split(step) : {};
  const call = step && inspected.agents().calls.get(step.stepId);
  const routes = [...writes, ...(step ? [step] : [])].flatMap((each) => each.routes ?? []);
  return {
    id,
    writes: step ? fuseWrites({ ...step, writes }).map(fieldsToJson) : [],
    routes: routes.slice(0, MAX_ROUTES).map(({ to, sent }) => ({ to, sent: toJsonIfAny(sent) })),
    routeCount: routes.length,
    attempts: failedAttempts.map(({ attempt, startedAt, endedAt, error }) => ({
      attempt,
      duration: endedAt - startedAt,
      error: faultOf(error),
    })),
    waits: [
      ...questions.map(({ key: name, status, until, value, answer }): WaitView => {
        const said = { asked: toJson(value), received: toJsonIfAny(answer) };
        return { kind: "question", name, status, until, ...said };
      }),
      ...waits.map(({ kind, name, status, until, value }): WaitView => {
        return { kind, name, status, until, asked: undefined, received: toJsonIfAny(value) };
      }),
    ],
    error: step?.status === "failed" ? faultOf(step.error) : undefined,
    hasEach: Boolean(
      step && !step.compensates && nodeOf(inspected.drawing().description, step)?.each,
    ),
    edits: edits.map(({ delta }) => fieldsToJson(delta)),
    call: call && { name: call.name, input: toJson(call.input) },
    related: step ? relatedTo(inspected, step) : [],
    children: step ? await inspected.childrenOf(step) : [],
    memories: step ? memoriesOf(step) : [],
    requests: await requestsAt(inspected, id),
    before: step?.status === "done" ? undefined : viewOf(await inspected.arrival(id)),
    after: step?.status === "done" ? await inspected.stateAfter(step) : undefined,
  };
}

function relatedTo({ steps }: InspectedRun, own: RecordedStep): StepDetail["related"] {
  const where = (title: string, fits: (step: RecordedStep) => boolean) => ({
    title,
    steps: [...steps].filter(([, step]) => fits(step)).map(([id]) => id),
  });
  return [
    where("Called by", ({ stepId }) => stepId === own.caller),
    where("The graph that it called", ({ caller }) => caller === own.stepId),
    where("It undid", ({ stepId }) => stepId === own.compensates),
    where("Undone by", ({ compensates }) => compensates === own.stepId),
  ].filter((group) => group.steps.length > 0);
}

const memoriesOf = ({ recalls = [], remembered = [] }: RecordedStep): MemoryUse[] => [
  ...recalls.map(({ name, key, state }): MemoryUse => ({
    did: "Recalled",
    name,
    key,
    values: fieldsToJson(state),
  })),
  ...remembered.map(({ name, key, delta }): MemoryUse => ({
    did: "Remembered",
    name,
    key,
    values: fieldsToJson(delta),
  })),
];
