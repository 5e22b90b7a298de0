/** @jsxImportSource preact */
import { useMemo, useState } from "preact/hooks";
import { countText, durationText, nodeKey } from "../../draw/text.js";
import type { RunView } from "../protocol/run.js";
import { OFTEN, SELDOM, useQuery } from "./api.js";
import { statusesAt, useChart } from "./chart.js";
import { RunDetails, StepDetails } from "./details.js";
import { GraphView } from "./graph-view.js";
import { Badge, ErrorBox } from "./parts.js";
import { RawView } from "./raw-view.js";
import { hrefOf, useStep, type Route } from "./route.js";
import { RunActions } from "./run-actions.js";
import { StepList } from "./step-list.js";
import { Timeline } from "./timeline.js";
import { ForkDialog } from "./try-again.js";
import { Waiting } from "./waiting.js";
import { isMoving, labelTexts, nameOf, shortId, timeText, tokenText } from "./format.js";

export function RunPage({ runId, route }: { runId: string; route: Route }) {
  const { result, fault } = useQuery("run", { runId }, (run) =>
    isMoving(run?.record.status) ? OFTEN : SELDOM,
  );
  if (result) return <Run run={result} route={route} />;
  return (
    <>
      <h1>Run {shortId(runId)}</h1>
      <ErrorBox fault={fault && { code: fault.code, message: fault.message }} />
    </>
  );
}

function Run({ run, route }: { run: RunView; route: Route }) {
  const { runId } = run;
  const layout = useChart(run);
  const { chart } = layout;
  const { steps } = chart ?? run;
  const [chosen, choose] = useStep(route);
  const [field, setField] = useState<string>();
  const [isForking, setForking] = useState(false);
  const [isRaw, setRaw] = useState(false);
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
            note={run.inferred}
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
            <button aria-pressed={isRaw} title="Show what is stored" onClick={() => setRaw(!isRaw)}>
              Raw
            </button>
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
          {isRaw && <RawView key={step?.id} runId={runId} step={step?.id} />}
          {!isRaw && step && (
            <StepDetails run={run} step={step} onField={setField} onStep={choose} />
          )}
          {!isRaw && !step && <RunDetails run={run} onField={setField} />}
        </section>
      </div>
      {isForking && step && <ForkDialog run={run} step={step} onClose={() => setForking(false)} />}
    </>
  );
}

function Heading({ run }: { run: RunView }) {
  const { record, file, source, tokens, steps, rerun } = run;
  const {
    runId,
    status,
    threadId,
    createdAt,
    metadata = {},
    version,
    parent,
    joined,
    lock,
  } = record;
  const { forkOf, ...labels } = metadata;
  const copied = steps.filter(({ isCopied }) => isCopied).length;
  const facts = [
    timeText(createdAt),
    countText(steps.length, "step") + (copied > 0 ? `, ${copied} of them copied` : ""),
    rerun && `${rerun.ran.length} ran, ${rerun.reused.length} reused`,
    durationText(run.duration),
    tokens && `${countText(tokens.calls, "model call")}, ${tokenText(tokens)}`,
    version !== undefined && `version ${version}`,
    record.awaitsTurn && "waits for its turn",
    lock && `${record.awaitsLock ? "waits for the " : ""}lock ${lock.key}`,
    ...labelTexts(labels),
  ];
  const link = (text: string, route: Route) => [" · ", <a href={hrefOf(route)}>{text}</a>];
  return (
    <div class="heading">
      <div>
        <h1 title={runId}>
          {file ?? `Run ${shortId(runId)}`} <Badge status={status} />
        </h1>
        <small>
          {facts.filter(Boolean).join(" · ")}
          {file !== undefined
            ? source !== undefined && link("its source", { run: source })
            : [
                threadId !== null && link(`thread ${shortId(threadId)}`, { thread: threadId }),
                source !== undefined && link(`fork of ${shortId(source)}`, { run: source }),
                parent !== undefined && link(`child of ${shortId(parent)}`, { run: parent }),
                joined !== undefined && link(`joined ${shortId(joined)}`, { run: joined }),
              ]}
        </small>
      </div>
      <RunActions run={run} />
    </div>
  );
}
