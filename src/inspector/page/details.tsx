/** @jsxImportSource preact */
import { durationText } from "../../draw/text.js";
import type { RunView, StateView, StepDetail, StepRow, WaitView } from "../protocol.js";
import { OFTEN, SELDOM, useQuery } from "./api.js";
import { Section, Trouble } from "./parts.js";
import { Fields, Value } from "./values.js";
import { isMoving, timeText } from "./words.js";

type OnField = (name: string) => void;

const MOST_WRITES = 200;
const FOLDED =
  "Folded from the writes, without the graph: branches are not told apart, and a field with a reducer shows its last write.";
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
  if (!result) return <Trouble fault={fault} />;
  return (
    <>
      <State title="State" view={result} onField={onField} />
      <Section title="Input">
        <Fields values={result.input} />
      </Section>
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

export function StepDetails(props: { runId: string; step: StepRow; onField: OnField }) {
  const { runId, step, onField } = props;
  const { result, fault } = useQuery("step", { runId, step: step.id }, SELDOM);
  if (!result) return <Trouble fault={fault} />;
  return (
    <div aria-busy={result.id !== step.id}>
      <Detail detail={result} onField={onField} />
    </div>
  );
}

function Detail({ detail, onField }: { detail: StepDetail; onField: OnField }) {
  const { error, attempts, waits, writes, routes, routeCount, hasEach, after } = detail;
  return (
    <>
      {error && (
        <Section title="Error">
          <Trouble fault={error} />
        </Section>
      )}
      {attempts.map(({ attempt, duration, error }) => (
        <Section title={`Attempt ${attempt} failed after ${durationText(duration)}`}>
          <Trouble fault={error} />
        </Section>
      ))}
      {waits.map((wait) => (
        <Wait wait={wait} />
      ))}
      <Section title="Writes">
        {writes.length === 0 && (
          <p class="faint">{after ? "Nothing" : "A step's writes are stored when it is done."}</p>
        )}
        {writes.slice(-MOST_WRITES).map((values) => (
          <Fields values={values} onField={onField} />
        ))}
        {hasEach && <small>{EACH}</small>}
        {writes.length > MOST_WRITES && (
          <small>{`The last ${MOST_WRITES} of ${writes.length}.`}</small>
        )}
      </Section>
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
      {after && <State title="State after" view={after} onField={onField} />}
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
