/** @jsxImportSource preact */
import { useMemo, useState } from "preact/hooks";
import { countText, durationText, nodeKey } from "../../draw/text.js";
import type { RunView, StateField } from "../protocol.js";
import { OFTEN, SELDOM, act, useQuery } from "./api.js";
import { statusesAt, useChart } from "./chart.js";
import { RunDetails, StepDetails } from "./details.js";
import { Form, inputsFor } from "./form.js";
import { GraphView } from "./graph-view.js";
import { Badge, Dialog, Trouble } from "./parts.js";
import { go, hrefOf, useStep, type Route } from "./route.js";
import { RunActions } from "./run-actions.js";
import { StepList } from "./step-list.js";
import { Timeline } from "./timeline.js";
import { Waiting } from "./waiting.js";
import { isMoving, nameOf, shortId, timeText } from "./words.js";

interface Props {
  readonly route: Route;
  readonly fields: readonly StateField[];
}

export function RunPage({ runId, ...props }: Props & { runId: string }) {
  const { result, fault } = useQuery("run", { runId }, (run) =>
    isMoving(run?.record.status) ? OFTEN : SELDOM,
  );
  if (result) return <Run run={result} {...props} />;
  return (
    <>
      <h1>Run {shortId(runId)}</h1>
      <Trouble fault={fault && { code: fault.code, message: fault.message }} />
    </>
  );
}

function Run({ run, route, fields }: Props & { run: RunView }) {
  const { runId } = run;
  const layout = useChart(run);
  const { chart } = layout;
  const { steps } = chart ?? run;
  const [chosen, choose] = useStep(route);
  const [field, setField] = useState<string>();
  const [isForking, setForking] = useState(false);
  const keys = useMemo(() => steps.map(({ names }) => nodeKey(names)), [steps]);
  const at = steps.findIndex(({ id }) => id === chosen);
  const step = steps[at];
  const statuses = useMemo(() => chart && statusesAt(chart, at), [chart, at]);
  const onStep = (index: number) => choose(steps[index]?.id);
  const failed = steps.findLastIndex(({ status }) => status === "failed");
  function chooseNextOf(key: string) {
    const next = keys.indexOf(key, at + 1);
    onStep(next < 0 ? keys.indexOf(key) : next);
  }

  return (
    <>
      <Heading run={run} />
      {run.error && (
        <div class="trouble row" role="alert">
          <p>
            <code>{run.error.code}</code> {run.error.message}
          </p>
          {failed >= 0 && <button onClick={() => onStep(failed)}>Show the failed step</button>}
        </div>
      )}
      <Waiting pending={run} />
      <div class="panes">
        <div class="stack">
          <GraphView
            svg={run.drawing.svg}
            note={run.isInferred ? "inferred from the order of the steps" : undefined}
            statuses={statuses}
            current={keys[at]}
            inView={keys[at] ?? keys[failed] ?? keys.at(-1)}
            onNode={chooseNextOf}
          />
          <Timeline layout={layout} at={at} onStep={onStep} />
          <StepList steps={steps} at={at} onStep={onStep} field={field} onField={setField} />
        </div>
        <section
          class="card"
          id="details"
          aria-label="Details"
          tabIndex={0}
          data-of={step ? "step" : "run"}
        >
          <header>
            <h2>{step ? nameOf(step) : "The whole run"}</h2>
            <small>{step && <Badge status={step.status} />}</small>
            {step?.status === "done" && run.canAct && (
              <button onClick={() => setForking(true)}>Fork after this</button>
            )}
            {step && (
              <button
                aria-label="Back to the whole run"
                title="Back to the whole run"
                onClick={() => choose(undefined)}
              >
                ×
              </button>
            )}
          </header>
          {step ? (
            <StepDetails runId={runId} step={step} onField={setField} />
          ) : (
            <RunDetails run={run} onField={setField} />
          )}
        </section>
      </div>
      {isForking && step && (
        <Dialog title={`Fork after ${nameOf(step)}`} onClose={() => setForking(false)}>
          <p>
            A new run goes on from this step. What you fill in is written first, as a node would.
          </p>
          <Form
            inputs={inputsFor(fields).map((input) => ({ ...input, isRequired: false }))}
            verb="Fork"
            onSubmit={async (edit) => {
              const update = JSON.stringify(edit) === "{}" ? undefined : edit;
              go({ run: await act("fork", { runId, step: step.id, update }) });
            }}
          />
        </Dialog>
      )}
    </>
  );
}

function Heading({ run }: { run: RunView }) {
  const { runId, status, threadId, createdAt, metadata = {} } = run.record;
  const facts = [
    timeText(createdAt),
    countText(run.steps.length, "step"),
    durationText(run.duration),
    ...Object.entries(metadata).map(([key, value]) => `${key}=${shortId(value)}`),
  ];
  return (
    <div class="heading">
      <div>
        <h1 title={runId}>
          Run {shortId(runId)} <Badge status={status} />
        </h1>
        <small>
          {facts.join(" · ")}
          {threadId !== null && [
            " · ",
            <a href={hrefOf({ thread: threadId })}>thread {shortId(threadId)}</a>,
          ]}
        </small>
      </div>
      <RunActions run={run} />
    </div>
  );
}
