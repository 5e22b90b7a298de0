import { useMemo } from "react";
import { connect } from "rxfabric/client";
import { useProgress } from "rxfabric/react";
import { Composer, Scroll, Status, Suggestions, useWriter } from "../../shared/chat.js";
import { isOpen } from "../../shared/page.js";
import type graph from "../graph.js";
import { Transcript } from "./transcript.js";

const api = connect<typeof graph, "messages" | "activeAgent">("/api");

const SUGGESTIONS = [
  "My lamp from order A-1001 is broken. Can I have a refund?",
  "Where is A-1002?",
];
const TEAM = { triage: "Looks orders up, over MCP", billing: "Refunds, with approval" };

export function Customer({ threadId }: { threadId: string }) {
  const ticket = useMemo(() => api.thread(threadId), [threadId]);
  const progress = useProgress(ticket.progress$);
  const writer = useWriter(ticket);
  const active = progress?.state.activeAgent || "triage";
  // A refund can be withdrawn while it waits, but not while it is being paid.
  const mayStop = progress?.status === "paused" || (isOpen(progress) && active === "triage");

  return (
    <>
      <header>
        <h1>Support desk</h1>
        <a href="/">New ticket</a>
      </header>
      <main className="card chat">
        <div className="bar">
          <h2>Your ticket</h2>
          <Status thread={ticket} progress={progress} />
        </div>
        <Scroll writer={writer}>
          <Transcript ticket={ticket} progress={progress} />
          {progress?.status === "idle" && <Suggestions texts={SUGGESTIONS} writer={writer} />}
        </Scroll>
        {progress?.status === "failed" && (
          <p role="alert">We could not answer just now. Please write to us again in a moment.</p>
        )}
        <Composer
          writer={writer}
          hint="Write to the desk"
          onStop={mayStop && (() => writer.act(ticket.cancel()))}
        />
      </main>
      <aside className="about">
        <section className="card">
          <h2 className="bar">Team</h2>
          {Object.entries(TEAM).map(([name, job]) => (
            <p key={name} className="entry" aria-current={name === active}>
              <b>{name}</b> <small>{job}</small>
            </p>
          ))}
        </section>
        <p className="note">
          A supervisor approves refunds, on a page whose link the server has printed. Reload, or
          kill the server and start it again: the ticket goes on where it was.
        </p>
      </aside>
    </>
  );
}
