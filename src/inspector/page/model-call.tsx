/** @jsxImportSource preact */
import type { RequestView } from "../protocol/step.js";
import type { Json } from "../protocol/values.js";
import { Chat, Value } from "./values.js";
import { isObject, tokenText } from "./format.js";

const FOLDED = "Put together from the stored writes, without the graph.";
const UNKNOWN =
  "They cannot be put together from the stored writes alone. Give the command the run's module.";

/** A system prompt may be text, a message, or a list of messages. */
const partsOf = (system: Json | undefined): Json[] =>
  ([system ?? []] as Json[][])
    .flat()
    .map((part) => (isObject(part) ? (part.content ?? part) : part));

/** What a model was sent in one call, after `prepare` and compaction. */
export function ModelCall({ request, isOpen }: { request: RequestView; isOpen: boolean }) {
  const { attempt, model, isSummary, system, tools, messages, isFolded, tokens } = request;
  const facts = [
    attempt > 1 && `attempt ${attempt}`,
    tokens ? tokenText(tokens) : "no tokens reported",
  ];
  return (
    <section class="section">
      <details class="call" open={isOpen}>
        <summary>
          {isSummary ? "Summary by" : "Sent to"} {model}
          <small>{facts.filter(Boolean).join(" · ")}</small>
        </summary>
        <h3>System prompt</h3>
        {partsOf(system).map((part) => (
          <Value value={part} />
        ))}
        {partsOf(system).length === 0 && <p class="faint">None</p>}
        <h3>Tools offered</h3>
        {tools.map(({ name, description, type, ...rest }) => (
          <details>
            <summary>
              <code>{String(name)}</code> {typeof description === "string" && description}
            </summary>
            <Value value={rest} />
          </details>
        ))}
        {tools.length === 0 && <p class="faint">None</p>}
        <h3>Messages sent{messages && `: ${messages.length}`}</h3>
        {messages ? <Chat messages={messages} /> : <p class="faint">{UNKNOWN}</p>}
        {messages && isFolded && <small>{FOLDED}</small>}
      </details>
    </section>
  );
}
