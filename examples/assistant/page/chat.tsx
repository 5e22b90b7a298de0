import { useEffect, useMemo } from "react";
import type { ApprovalRequest } from "rxfabric/agent";
import { useProgress } from "rxfabric/react";
import { Composer, Scroll, Status, Suggestions, useWriter } from "../../shared/chat.js";
import { isOpen, useRequests } from "../../shared/page.js";
import { refresh, threadOf, type Account, type Progress, type Thread } from "./api.js";
import { Transcript } from "./transcript.js";

const OPENINGS = [
  "Compare solar, wind and hydro power.",
  "Look into tidal power, and pretend that your main model is overloaded.",
];
const CORRECTIONS = ["Add geothermal, and leave out wind."];

export function Chat({ chatId, account }: { chatId: string; account: Account | undefined }) {
  const thread = useMemo(() => threadOf(chatId), [chatId]);
  const progress = useProgress(thread.progress$);
  const writer = useWriter(thread);
  const { status, state, calls = [], pending = [] } = progress ?? {};
  useEffect(refresh, [status, state?.messages.length]);

  const isSpent = account !== undefined && account.spent >= account.budget;
  const said = state?.messages.filter(({ role }) => role === "user") ?? [];
  const offersCorrection =
    calls.length > 0 && said.length + pending.length === 1 && said[0]?.content === OPENINGS[0];

  return (
    <>
      <main className="card chat">
        <div className="bar">
          <h2>Chat</h2>
          <Status thread={thread} progress={progress} />
        </div>
        <Scroll writer={writer}>
          {progress && <Transcript thread={thread} progress={progress} />}
          {status === "idle" && <Suggestions texts={OPENINGS} writer={writer} />}
          {offersCorrection && <Suggestions texts={CORRECTIONS} writer={writer} />}
        </Scroll>
        {isSpent && <p role="alert">You have spent your budget, so I cannot go on.</p>}
        {status === "failed" && !isSpent && (
          <p role="alert">I could not finish that. Please write to me again in a moment.</p>
        )}
        {progress && <Questions thread={thread} progress={progress} />}
        <Composer
          writer={writer}
          hint={isOpen(progress) ? "Correct me while I work" : "What shall I look into?"}
          onStop={isOpen(progress) && (() => writer.act(thread.cancel()))}
        />
      </main>
      <Work todos={state?.todos ?? []} reports={state?.reports ?? []} />
    </>
  );
}

function Questions({ thread, progress }: { thread: Thread; progress: Progress }) {
  const { act, problem, isBusy } = useRequests();
  return (
    <fieldset className="requests" disabled={isBusy}>
      {problem && <p role="alert">{problem}</p>}
      {progress.interrupts.map(({ id, value }) => {
        const { title, text } = Object((value as ApprovalRequest).input);
        const answer = (approval: object) => () => act(thread.answer({ [id]: approval }));
        return (
          <div key={id} className="request">
            <details>
              <summary>Publish “{title}”?</summary>
              <p>{text}</p>
            </details>
            <div className="row">
              <button onClick={answer({ approved: false })}>Refuse</button>
              <button onClick={answer({ approved: true, always: true })}>Always allow</button>
              <button className="primary" onClick={answer({ approved: true })}>
                Allow
              </button>
            </div>
          </div>
        );
      })}
    </fieldset>
  );
}

function Work({ todos, reports }: Pick<Progress["state"], "todos" | "reports">) {
  return (
    <aside
      className="card work"
      aria-label="Work"
      tabIndex={0}
      data-empty={todos.length + reports.length === 0}
    >
      <h2>To do</h2>
      {todos.length === 0 && <p className="note">My plan shows here.</p>}
      <ul className="todos">
        {todos.map(({ text, done }, at) => (
          <li key={at} data-done={done}>
            <span role="img" aria-label={done ? "Done:" : "Open:"} />
            {text}
          </li>
        ))}
      </ul>
      {reports.length > 0 && <h2>Published</h2>}
      {reports.map(({ title, text }, at) => (
        <details key={at}>
          <summary>{title}</summary>
          <p>{text}</p>
        </details>
      ))}
    </aside>
  );
}
