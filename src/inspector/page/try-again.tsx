/** @jsxImportSource preact */
import { useState } from "preact/hooks";
import type { RunView } from "../protocol/run.js";
import type { StepRow } from "../protocol/step.js";
import { act } from "./api.js";
import { Check, Form, inputsFor } from "./form.js";
import { Dialog, ErrorBox, useAction } from "./parts.js";
import { go } from "./route.js";
import { nameOf } from "./format.js";

interface Props {
  readonly run: RunView;
  readonly onClose: () => void;
}

/** Without a `step`, the fork begins before the first. */
export function ForkDialog({ run, step, onClose }: Props & { step: StepRow | undefined }) {
  const [isStepwise, setStepwise] = useState(false);
  return (
    <Dialog title={step ? `Fork after ${nameOf(step)}` : "Fork from the start"} onClose={onClose}>
      <p>
        A new run with the same metadata goes on from {step ? "this step" : "this run's input"}.
        What you fill in is written first, as a node would.
      </p>
      <Form
        inputs={inputsFor(run.fields).map((input) => ({ ...input, isRequired: false }))}
        verb="Fork"
        onSubmit={async (edit) => {
          const update = JSON.stringify(edit) === "{}" ? undefined : edit;
          go({ run: await act("fork", { runId: run.runId, step: step?.id, update, isStepwise }) });
        }}
      >
        <Check label="Pause before each step" value={isStepwise} onValue={setStepwise} />
      </Form>
    </Dialog>
  );
}

export function RerunDialog({ run: { runId, rerunNodes }, onClose }: Props) {
  const [marks, setMarks] = useState<ReadonlyMap<string, string>>(new Map());
  const [isRunning, setRunning] = useState(false);
  const { fault, run } = useAction();
  const nodesMarked = (mark: string) => rerunNodes.filter((path) => marks.get(path) === mark);
  function submit(event: Event) {
    event.preventDefault();
    run(async () => {
      setRunning(true);
      const request = { runId, changed: nodesMarked("changed"), keep: nodesMarked("keep") };
      go({ run: await act("rerun", request).finally(() => setRunning(false)) });
    });
  }
  return (
    <Dialog title="Rerun" onClose={onClose}>
      <p>
        A step that is given the same state as then is taken from this run. Any other runs today's
        code, with its real effects. The result is a recording, and is not stored.
      </p>
      <form class="form" onSubmit={submit}>
        <div class="choices wide">
          {rerunNodes.map((path) => (
            <label>
              <code>{path}</code>
              <select
                aria-label={path}
                onInput={({ currentTarget }) =>
                  setMarks(new Map(marks).set(path, currentTarget.value))
                }
              >
                <option value="">run if its state differs</option>
                <option value="changed">changed: always run</option>
                <option value="keep">keep: never run</option>
              </select>
            </label>
          ))}
        </div>
        <div class="row wide">
          <button class="primary">Run</button>
          <small role="status">{isRunning && "Running…"}</small>
        </div>
        <ErrorBox fault={fault} />
      </form>
    </Dialog>
  );
}
