/** @jsxImportSource preact */
import { useState } from "preact/hooks";
import { durationText } from "../../draw/text.js";
import type { RunView } from "../protocol/run.js";
import type { StepDetail, StepRow, WaitView } from "../protocol/step.js";
import type { RunRow, StateView } from "../protocol/values.js";
import { OFTEN, SELDOM, useQuery } from "./api.js";
import { ModelCall } from "./model-call.js";
import { Badge, Section, ErrorBox } from "./parts.js";
import { hrefOf } from "./route.js";
import { RunLink } from "./run-list.js";
import { Fields, Value } from "./values.js";
import { isMoving, nameOf, timeText } from "./format.js";

type OnField = (name: string) => void;

const MAX_WRITES = 200;
const FOLDED =
  "Folded from the writes, without the graph: branches are not told apart, and a field with a reducer shows its last write.";
const NO_STATE = "A recording has the state only from when its run ended or paused.";
const EACH = "Each write left on a branch of its own, so none is in the state after this step.";

const State = (props: { title: string; view: StateView; onField: OnField }) => (
  <Section title={props.title}>
    <Fields values={props.view.state} onField={props.onField} />
    {props.view.isFolded && <small>{FOLDED}</small>}
  </Section>
);

export function RunDetails({ run, onField }: { run: RunView; onField: OnField }) {
  const { runId, record } = run;
  const request = { runId, length: record.length };
  const { result, fault } = useQuery("detail", request, isMoving(record.status) ? OFTEN : SELDOM);
  if (!result) return <ErrorBox fault={fault} />;
  return (
    <>
      {result.state && (
        <State
          title="State"
          view={{ state: result.state, isFolded: result.isFolded! }}
          onField={onField}
        />
      )}
      {run.rerun && (
        <Section title="Steps that ran">
          <p>{[...new Set(run.rerun.ran)].join(", ") || "None"}</p>
        </Section>
      )}
      <Section
        title={result.edits.some(({ after }) => !after) ? "Input, with the fork's edit" : "Input"}
      >
        <Fields values={result.input} />
      </Section>
      {result.edits.map(({ after, delta }) => (
        <Section title={`The fork's edit, ${after ? `after ${after}` : "at the start"}`}>
          <Fields values={delta} />
        </Section>
      ))}
      <Children rows={result.children} hasMore={result.hasMoreChildren} />
      {result.steers.map((input) => (
        <Section title="Input that joined the run">
          <Fields values={input} />
        </Section>
      ))}
      {result.updates.map((update) => (
        <Section title="Update on resuming">
          <Fields values={update} />
        </Section>
      ))}
    </>
  );
}

function Children({ rows, hasMore }: { rows: readonly RunRow[]; hasMore?: boolean }) {
  if (rows.length === 0) return null;
  return (
    <Section title={hasMore ? `The first ${rows.length} children` : "Children"}>
      <div>
        {rows.map((row) => (
          <RunLink key={row.runId} row={row} />
        ))}
      </div>
    </Section>
  );
}

interface StepProps {
  readonly run: RunView;
  readonly step: StepRow;
  readonly onField: OnField;
  readonly onStep: (id: string) => void;
}

export function StepDetails(props: StepProps) {
  const { run, step } = props;
  const { result, fault } = useQuery("step", { runId: run.runId, step: step.id }, SELDOM);
  if (!result) return <ErrorBox fault={fault} />;
  return (
    <div aria-busy={result.id !== step.id}>
      <Detail key={result.id} detail={result} {...props} />
    </div>
  );
}

function Related(props: StepDetail["related"][number] & Pick<StepProps, "run" | "onStep">) {
  const { title, steps, run, onStep } = props;
  const [count, setCount] = useState(20);
  const wanted = new Set(steps.slice(0, count));
  return (
    <Section title={title}>
      {run.steps
        .filter(({ id }) => wanted.has(id))
        .map((step) => (
          <div class="row">
            <button class="link" onClick={() => onStep(step.id)}>
              {nameOf(step)}
            </button>
            <Badge status={step.status} />
          </div>
        ))}
      {steps.length > count && (
        <button onClick={() => setCount(count * 4)}>Show more of {steps.length}</button>
      )}
    </Section>
  );
}

function Detail({ detail, run, step, onField, onStep }: StepProps & { detail: StepDetail }) {
  const { error, attempts, waits, writes, routes, routeCount, hasEach, before, after } = detail;
  const { call, requests, related, memories, edits } = detail;
  const isDone = step.status === "done";
  return (
    <>
      {error && (
        <Section title="Error">
          <ErrorBox fault={error} />
        </Section>
      )}
      {attempts.map(({ attempt, duration, error }) => (
        <Section title={`Attempt ${attempt} failed after ${durationText(duration)}`}>
          <ErrorBox fault={error} />
        </Section>
      ))}
      {call && (
        <Section title="Tool call">
          <Fields values={{ tool: call.name, input: call.input }} />
        </Section>
      )}
      {requests.map((request, at) => (
        <ModelCall request={request} isOpen={at === requests.length - 1} />
      ))}
      {related.map((group) => (
        <Related {...group} run={run} onStep={onStep} />
      ))}
      <Children rows={detail.children} />
      {memories.map(({ did, name, key, values }) => (
        <Section title={did}>
          <a href={hrefOf({ memory: name, key })}>
            {name}, for {key}
          </a>
          <Fields values={values} />
        </Section>
      ))}
      {waits.map((wait) => (
        <Wait wait={wait} />
      ))}
      <Section title="Writes">
        {writes.length === 0 && (
          <p class="faint">{isDone ? "Nothing" : "A step's writes are stored when it is done."}</p>
        )}
        {writes.slice(-MAX_WRITES).map((values) => (
          <Fields values={values} onField={onField} />
        ))}
        {hasEach && <small>{EACH}</small>}
        {writes.length > MAX_WRITES && (
          <small>{`The last ${MAX_WRITES} of ${writes.length}.`}</small>
        )}
      </Section>
      {edits.map((values) => (
        <Section title="The fork's edit, after this step">
          <Fields values={values} />
        </Section>
      ))}
      {routeCount > 0 && (
        <Section title="Routes">
          {routes.map(({ to, sent }) => (
            <div class="row">
              <code>→ {to}</code>
              {sent !== undefined && <Value value={sent} />}
            </div>
          ))}
          {routeCount > routes.length && <small>and {routeCount - routes.length} more</small>}
        </Section>
      )}
      {before && <State title="State that it was given" view={before} onField={onField} />}
      {after && (
        <State
          title={edits.length > 0 ? "State after the edit" : "State after"}
          view={after}
          onField={onField}
        />
      )}
      {run.file !== undefined && <small class="section">{NO_STATE}</small>}
    </>
  );
}

const WAIT_TITLES = {
  question: "Question",
  sleep: "Sleep",
  notice: "Notice",
  breakpoint: "Breakpoint",
};

function Wait({ wait: { kind, name, status, until, asked, received } }: { wait: WaitView }) {
  const values = {
    ...(name !== undefined && { name }),
    status,
    ...(until !== undefined && { until: timeText(until) }),
    ...(asked !== undefined && { asked }),
    ...(received !== undefined && { received }),
  };
  return (
    <Section title={WAIT_TITLES[kind]}>
      <Fields values={values} />
    </Section>
  );
}
