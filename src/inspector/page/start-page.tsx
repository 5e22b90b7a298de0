/** @jsxImportSource preact */
import { useState } from "preact/hooks";
import type { Overview } from "../protocol/store.js";
import { act } from "./api.js";
import { Check, Form, MetadataField, inputsFor } from "./form.js";
import { GraphView } from "./graph-view.js";
import { metadataOf } from "./labels.js";
import { go } from "./route.js";

/** The module's graph, and a form that starts a run of it. */
export function StartPage({ overview: { graph, readOnly } }: { overview: Overview }) {
  const [thread, setThread] = useState("");
  const [labels, setLabels] = useState("");
  const [isStepwise, setStepwise] = useState(false);
  return (
    <>
      <h1>{graph ? (graph.description.name ?? "Graph") : "Choose a run"}</h1>
      {readOnly && <p class="faint">{readOnly}</p>}
      {graph && <GraphView svg={graph.svg} />}
      {graph && !readOnly && (
        <section class="card">
          <header>
            <h2>Start a run</h2>
          </header>
          <div class="section">
            <Form
              inputs={inputsFor(graph.fields).map((input) => ({
                ...input,
                // A thread may hold the value already.
                isRequired: input.isRequired === true && !thread,
              }))}
              verb="Start"
              onSubmit={async (input = {}) => {
                const options = {
                  threadId: thread || undefined,
                  metadata: metadataOf(labels),
                  isStepwise,
                };
                go({ run: await act("start", { input, ...options }) });
              }}
            >
              <label>
                <span>
                  On the thread <small>optional</small>
                </span>
                <input value={thread} onInput={(event) => setThread(event.currentTarget.value)} />
              </label>
              <MetadataField text={labels} onText={setLabels} />
              <Check label="Pause before each step" value={isStepwise} onValue={setStepwise} />
            </Form>
          </div>
        </section>
      )}
    </>
  );
}
