/** @jsxImportSource preact */
import { useState } from "preact/hooks";
import type { Owner, Pending, Question } from "../protocol/run.js";
import type { Json } from "../protocol/values.js";
import { act } from "./api.js";
import { inputsOf } from "./form-values.js";
import { Form } from "./form.js";
import { Dialog, ErrorBox, useAction } from "./parts.js";
import { hrefOf } from "./route.js";
import { Value } from "./values.js";
import { shortId, timeText } from "./format.js";

const KEPT =
  "The notice is stored, and no step has taken it yet. The step that does will check it, and drop it if it does not fit.";

/** What holds a run up, with the means to end it. */
export function Waiting({ pending }: { pending: Pending & { owner?: Owner | undefined } }) {
  const { runId, questions, waits, breakpoints, canAct, owner } = pending;
  const [notice, setNotice] = useState<string>();
  const [count, setCount] = useState(5);
  const { fault, run } = useAction();
  const resume = (isStepwise?: true) => run(() => act("resume", { runId, isStepwise }));
  return (
    <>
      {owner === "lost" && (
        <div class="waiting row" role="status">
          <p>The process that ran it is gone. It goes on when one that works takes it over.</p>
          {canAct && <button onClick={() => resume()}>Resume</button>}
        </div>
      )}
      {breakpoints.length > 0 && (
        <div class="waiting row">
          <p>
            Paused before <code>{[...new Set(breakpoints)].join(", ")}</code>
          </p>
          {canAct && (
            <span class="row">
              <button
                class="primary"
                title="Run these steps, and pause before the next"
                onClick={() => resume(true)}
              >
                Step
              </button>
              <button onClick={() => resume()}>Continue</button>
            </span>
          )}
        </div>
      )}
      <ErrorBox fault={fault} />
      {questions.slice(0, count).map((question) => (
        <QuestionForm key={question.id} {...{ runId, question, canAct }} />
      ))}
      {waits.slice(0, count).map(({ node, name, child, until, refused }) => (
        <div class="waiting row">
          <p>
            <code>{node}</code> {waitText(child, name)}
            {until !== undefined && ` until ${timeText(until)}`}
            {refused && `. The last one was refused: ${refused}`}
          </p>
          {canAct && name !== undefined && (
            <button onClick={() => setNotice(name)}>Send the notice</button>
          )}
        </div>
      ))}
      {Math.max(questions.length, waits.length) > count && (
        <button onClick={() => setCount(count * 4)}>Show more that wait</button>
      )}
      {notice !== undefined && (
        <Notify runId={runId} name={notice} onClose={() => setNotice(undefined)} />
      )}
    </>
  );
}

function waitText(child: string | undefined, notice: string | undefined) {
  if (child !== undefined) {
    return ["waits for its child ", <a href={hrefOf({ run: child })}>{shortId(child)}</a>];
  }
  return notice === undefined ? "sleeps" : ["waits for the notice ", <code>{notice}</code>];
}

function QuestionForm(props: { runId: string; question: Question; canAct: boolean }) {
  const { runId, question, canAct } = props;
  const { id, node, value, schema, refused, until } = question;
  const properties = schema && inputsOf(schema);
  return (
    <section class="waiting question" aria-label={`Question ${id}`}>
      <div>
        <p>
          <code>{node}</code> asks{until !== undefined && `, until ${timeText(until)}`}
        </p>
        <Value value={value} />
        <ErrorBox fault={refused ? { message: `The answer was refused: ${refused}` } : undefined} />
      </div>
      {canAct && (
        <Form
          inputs={properties ?? (schema && [{ name: "answer", schema, isRequired: true }])}
          isSingle={!properties}
          verb="Answer"
          onSubmit={(value) => act("answer", { runId, id, value })}
        />
      )}
    </section>
  );
}

export function Notify(props: { runId: string; name: string; onClose: () => void }) {
  const { runId, onClose } = props;
  const [name, setName] = useState(props.name);
  const [isKept, setKept] = useState(false);
  async function send(value: Json | undefined) {
    setKept(false);
    if ((await act("notify", { runId, name, value })) === "taken") onClose();
    else setKept(true);
  }
  return (
    <Dialog title="Send a notice" onClose={onClose}>
      <Form verb="Send" onSubmit={send}>
        <label>
          <span>Name</span>
          <input required value={name} onInput={(event) => setName(event.currentTarget.value)} />
        </label>
      </Form>
      <div role="status">{isKept && <p class="waiting">{KEPT}</p>}</div>
    </Dialog>
  );
}
