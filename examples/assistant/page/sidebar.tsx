import type { MouseEvent } from "react";
import { useProgress } from "rxfabric/react";
import { useRequests } from "../../shared/page.js";
import { askEachTime, chatIdOf, threads$, type Account } from "./api.js";

const NOTES: Record<string, string> = {
  queued: "Working",
  running: "Working",
  paused: "Needs you",
  failed: "Failed",
};

export function Sidebar(props: {
  chatId: string;
  account: Account | undefined;
  go: (address: string) => void;
}) {
  const threads = useProgress(threads$, []);
  function follow(event: MouseEvent<HTMLAnchorElement>) {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    props.go(event.currentTarget.href);
  }

  return (
    <nav aria-label="Chats">
      <a className="button" href="/" onClick={follow}>
        New chat
      </a>
      <ul>
        {threads.map(({ id, metadata, status }) => (
          <li key={id}>
            <a
              href={`?id=${chatIdOf(id)}`}
              aria-current={chatIdOf(id) === props.chatId}
              onClick={follow}
            >
              <span>{metadata.title ?? "New chat"}</span> <small>{NOTES[status]}</small>
            </a>
          </li>
        ))}
      </ul>
      {props.account && <AccountBox {...props.account} />}
    </nav>
  );
}

function AccountBox({ spent, budget, alwaysPublish }: Account) {
  const { act, problem } = useRequests();
  return (
    <section className="account" aria-label="Your account">
      <label>
        <small>
          {spent.toLocaleString("en")} of {budget.toLocaleString("en")} tokens spent
        </small>
        <progress value={spent} max={budget} />
      </label>
      {alwaysPublish && (
        <>
          <small>Publishing is always allowed.</small>
          <button onClick={() => act(askEachTime())}>Ask me each time</button>
        </>
      )}
      {problem && <p role="alert">{problem}</p>}
    </section>
  );
}
