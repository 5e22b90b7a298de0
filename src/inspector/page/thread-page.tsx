/** @jsxImportSource preact */
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import type { StateField } from "../protocol.js";
import { OFTEN, SELDOM, act, useQuery } from "./api.js";
import { Badge, Section, Trouble, useAction } from "./parts.js";
import { RunLink } from "./run-list.js";
import { Chat, Fields, isChat } from "./values.js";
import { Waiting } from "./waiting.js";
import { isMoving, shortId } from "./words.js";

/** `chatField` is the field that takes a message, if one can be sent. */
export function ThreadPage(props: { threadId: string; chatField: StateField | undefined }) {
  const { threadId, chatField } = props;
  const { result, fault } = useQuery("thread", { threadId }, (thread) =>
    isMoving(thread?.run?.status) ? OFTEN : SELDOM,
  );
  const { state = {}, run, rows = [] } = result ?? {};
  const name = chatField?.name ?? Object.keys(state).find((key) => isChat(state[key])) ?? "";
  const { [name]: messages, ...others } = state;

  const log = useRef<HTMLDivElement>(null);
  const isAtEnd = useRef(true);
  useLayoutEffect(() => {
    if (isAtEnd.current) log.current!.scrollTop = log.current!.scrollHeight;
  }, [result]);

  return (
    <>
      <h1 title={threadId}>
        Thread {shortId(threadId)} {run && <Badge status={run.status} />}
      </h1>
      <Trouble fault={fault} />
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
              <p class="faint">No messages yet.</p>
            )}
          </div>
          <Trouble fault={run?.error} />
          {run && <Waiting pending={run} />}
          {chatField && <Composer threadId={threadId} field={name} />}
        </div>
        <div class="card">
          <header>
            <h2>The thread</h2>
          </header>
          <Section title="State">
            <Fields values={others} />
          </Section>
          <Section title="Runs">
            {rows.map((row) => (
              <RunLink key={row.runId} row={row} />
            ))}
          </Section>
        </div>
      </div>
    </>
  );
}

function Composer({ threadId, field }: { threadId: string; field: string }) {
  const [content, setContent] = useState("");
  const { fault, run } = useAction();
  function send(event: Event) {
    event.preventDefault();
    const input = { [field]: { role: "user", content } };
    const clear = () => setContent((present) => (present === content ? "" : present));
    run(() => act("start", { threadId, input }).then(clear));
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
      </form>
      <Trouble fault={fault} />
    </>
  );
}
