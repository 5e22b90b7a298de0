/** @jsxImportSource preact */
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { countText } from "../../draw/text.js";
import type { ThreadView } from "../protocol/run.js";
import type { Json, Labels, StateField } from "../protocol/values.js";
import { OFTEN, SELDOM, act, useQuery } from "./api.js";
import { MetadataField } from "./form.js";
import { labelsText, metadataOf } from "./labels.js";
import { Badge, Section, ErrorBox, useAction } from "./parts.js";
import { RunLink } from "./run-list.js";
import { Bubble, Chat, Fields, isChat } from "./values.js";
import { Waiting } from "./waiting.js";
import { isMoving, isObject, labelTexts, shortId, tokenText } from "./format.js";

/** `chatField` is the field that takes a message, if one can be sent. */
export function ThreadPage(props: { threadId: string; chatField: StateField | undefined }) {
  const { threadId, chatField } = props;
  const { result, fault } = useQuery("thread", { threadId }, (thread) =>
    isMoving(thread?.run?.status) ? OFTEN : SELDOM,
  );
  const {
    state = {},
    run,
    rows = [],
    waiting = [],
    metadata = {},
    tokens,
    runCount = 0,
  } = result ?? {};
  const name = chatField?.name ?? Object.keys(state).find((key) => isChat(state[key])) ?? "";
  const { [name]: messages, ...others } = state;

  const isUnfinished = isMoving(run?.status) || run?.status === "paused";
  const facts = [
    countText(runCount, "run"),
    tokens && `${countText(tokens.calls, "model call")}, ${tokenText(tokens)}`,
    ...labelTexts(metadata),
  ];

  const log = useRef<HTMLDivElement>(null);
  const isAtEnd = useRef(true);
  useLayoutEffect(() => {
    if (isAtEnd.current) log.current!.scrollTop = log.current!.scrollHeight;
  }, [result]);

  return (
    <>
      <div>
        <h1 title={threadId}>
          Thread {shortId(threadId)} {run && <Badge status={run.status} />}
        </h1>
        <small>{facts.filter(Boolean).join(" · ")}</small>
      </div>
      <ErrorBox fault={fault} />
      <div class="panes">
        <div class="stack">
          <div
            class="card log"
            ref={log}
            role="log"
            aria-label="Messages"
            tabIndex={0}
            onScroll={({ currentTarget: { scrollTop, scrollHeight, clientHeight } }) =>
              (isAtEnd.current = scrollTop + clientHeight > scrollHeight - 24)
            }
          >
            {isChat(messages) ? (
              <Chat messages={messages} />
            ) : (
              waiting.length === 0 && <p class="faint">No messages yet.</p>
            )}
            {waiting.map((turn) => (
              <WaitingInput key={turn.id} turn={turn} field={name} canAct={!!chatField} />
            ))}
          </div>
          {run?.status === "cancelled" ? (
            <p class="faint" role="status">
              The last turn was stopped.
            </p>
          ) : (
            <ErrorBox fault={run?.error} />
          )}
          {run && <Waiting pending={run} />}
          {chatField && result && (
            <Composer
              {...{ threadId, metadata }}
              field={name}
              holder={isUnfinished && run!.canAct ? run!.runId : undefined}
            />
          )}
        </div>
        <div class="card">
          <header>
            <h2>The thread</h2>
          </header>
          <Section title="State">
            <Fields values={others} />
          </Section>
          <Section title={runCount > rows.length ? `The newest ${rows.length} runs` : "Runs"}>
            <div>
              {rows.map((row) => (
                <RunLink key={row.runId} row={row} note={row.tokens && tokenText(row.tokens)} />
              ))}
            </div>
          </Section>
        </div>
      </div>
    </>
  );
}

function WaitingInput(props: {
  turn: ThreadView["waiting"][number];
  field: string;
  canAct: boolean;
}) {
  const { turn, field, canAct } = props;
  const { [field]: given = [], ...others } = turn.input;
  const { fault, run } = useAction();
  return (
    <div class="chat pending">
      {([given] as Json[][])
        .flat()
        .filter(isObject)
        .map((message) => (
          <Bubble message={message} />
        ))}
      {Object.keys(others).length > 0 && <Fields values={others} />}
      <small>
        Waits to be taken{" "}
        {canAct && (
          <button class="link" onClick={() => run(() => act("cancel", { runId: turn.id }))}>
            Withdraw
          </button>
        )}
      </small>
      <ErrorBox fault={fault} />
    </div>
  );
}

interface ComposerProps {
  readonly threadId: string;
  readonly field: string;
  readonly metadata: Labels;
  /** The run that can be stopped. */
  readonly holder: string | undefined;
}

function Composer({ threadId, field, metadata, holder }: ComposerProps) {
  const [content, setContent] = useState("");
  const [edited, setEdited] = useState<string>();
  const labels = edited ?? labelsText(metadata);
  const sending = useAction();
  const stopping = useAction();
  function send(event: Event) {
    event.preventDefault();
    const input = { [field]: { role: "user", content } };
    const clear = () => setContent((present) => (present === content ? "" : present));
    sending.run(() =>
      act("start", { threadId, input, metadata: metadataOf(labels), steers: true }).then(clear),
    );
  }
  return (
    <>
      <form class="composer" onSubmit={send}>
        <input
          required
          aria-label="Message"
          placeholder="Write as the user"
          value={content}
          onInput={({ currentTarget }) => setContent(currentTarget.value)}
        />
        <button class="primary">Send</button>
        {holder !== undefined && (
          <button
            type="button"
            onClick={() => stopping.run(() => act("cancel", { runId: holder }))}
          >
            Stop
          </button>
        )}
      </form>
      <ErrorBox fault={sending.fault ?? stopping.fault} />
      <div class="form">
        <MetadataField text={labels} onText={setEdited} />
      </div>
    </>
  );
}
