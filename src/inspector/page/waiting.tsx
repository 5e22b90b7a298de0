/** @jsxImportSource preact */
import { useState } from "preact/hooks";
import type { Pending, Question } from "../protocol.js";
import { act } from "./api.js";
import { inputsOf } from "./form-values.js";
import { Form } from "./form.js";
import { Dialog, Trouble } from "./parts.js";
import { Value } from "./values.js";
import { timeText } from "./words.js";

/** The questions and waits that hold a run up, with the means to end them. */
export function Waiting({ pending }: { pending: Pending }) {
  const { runId, questions, waits, canAct } = pending;
  const [notice, setNotice] = useState<string>();
  const [count, setCount] = useState(5);
  return (
    <>
      {questions.slice(0, count).map((question) => (
        <Asking key={question.id} {...{ runId, question, canAct }} />
      ))}
      {waits.slice(0, count).map(({ node, name, until }) => (
        <div class="waiting row">
          <p>
            <code>{node}</code> {name === undefined ? "sleeps" : "waits for the notice "}
            {name !== undefined && <code>{name}</code>}
            {until !== undefined && ` until ${timeText(until)}`}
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

function Asking(props: { runId: string; question: Question; canAct: boolean }) {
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
        <Trouble fault={refused ? { message: `The answer was refused: ${refused}` } : undefined} />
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
  return (
    <Dialog title="Send a notice" onClose={onClose}>
      <Form verb="Send" onSubmit={(value) => act("notify", { runId, name, value }).then(onClose)}>
        <label>
          <span>Name</span>
          <input required value={name} onInput={(event) => setName(event.currentTarget.value)} />
        </label>
      </Form>
    </Dialog>
  );
}
