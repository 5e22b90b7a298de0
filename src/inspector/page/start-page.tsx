/** @jsxImportSource preact */
import { useState } from "preact/hooks";
import type { Overview } from "../protocol.js";
import { act } from "./api.js";
import { Form, inputsFor } from "./form.js";
import { GraphView } from "./graph-view.js";
import { go } from "./route.js";

/** The module's graph, and a form that starts a run of it. */
export function StartPage({ overview: { graph, readOnly } }: { overview: Overview }) {
  const [thread, setThread] = useState("");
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
              onSubmit={async (input = {}) =>
                go({ run: await act("start", { input, threadId: thread || undefined }) })
              }
            >
              <label>
                <span>
                  On the thread <small>optional</small>
                </span>
                <input value={thread} onInput={(event) => setThread(event.currentTarget.value)} />
              </label>
            </Form>
          </div>
        </section>
      )}
    </>
  );
}
