import { useMemo, useState, type FormEvent } from "react";
import type { Interrupt } from "rxfabric";
import type { Approval, ApprovalRequest } from "rxfabric/agent";
import { connect } from "rxfabric/client";
import { useProgress } from "rxfabric/react";
import type graph from "../graph.js";
import { Transcript } from "./transcript.js";

const api = connect<typeof graph, "messages" | "activeAgent">("/api");

const SUGGESTIONS = [
  "My lamp from order A-1001 is broken. Can I have a refund?",
  "Where is A-1002?",
];
const TEAM = { triage: "Looks orders up, over MCP", billing: "Refunds, with approval" };
const STATUS = {
  offline: "Connecting",
  idle: "Ready",
  queued: "Working",
  running: "Working",
  paused: "Waiting for approval",
  done: "Ready",
  failed: "Failed",
  cancelled: "Stopped",
};

export function Desk({ threadId }: { threadId: string }) {
  const ticket = useMemo(() => api.thread(threadId), [threadId]);
  const progress = useProgress(ticket.progress$);
  const isConnected = useProgress(ticket.connected$, false);
  const [draft, setDraft] = useState("");
  const [problem, setProblem] = useState("");
  const status = isConnected && progress ? progress.status : "offline";
  const isOpen = status === "queued" || status === "running" || status === "paused";
  const { messages = [], activeAgent } = progress?.state ?? {};
  const questions = progress?.interrupts ?? [];

  function act(request: Promise<unknown>) {
    setProblem("");
    request.catch(({ message }: Error) => setProblem(message));
  }
  const say = (content: string) => act(ticket.send({ messages: { role: "user", content } }));
  function submit(event: FormEvent) {
    event.preventDefault();
    say(draft);
    setDraft("");
  }

  return (
    <>
      <header>
        <h1>Support desk</h1>
        <p>
          Reload, or kill the server and start it again: the ticket goes on where it was.{" "}
          <a href="/">New ticket</a>
        </p>
      </header>
      <main className="card">
        <div className="bar">
          <h2>Customer</h2>
          <span role="status" data-status={status}>
            {STATUS[status]}
          </span>
        </div>
        <div className="scroll">
          <Transcript messages={messages} isOpen={isOpen} />
          {status === "idle" && (
            <div className="suggestions">
              {SUGGESTIONS.map((text) => (
                <button key={text} onClick={() => say(text)}>
                  {text}
                </button>
              ))}
            </div>
          )}
        </div>
        {status === "failed" && <p role="alert">The turn failed: {progress?.error?.code}.</p>}
        {problem && <p role="alert">{problem}</p>}
        <form className="row" onSubmit={submit}>
          <input
            aria-label="Message"
            placeholder="Write to the desk"
            value={draft}
            onChange={({ target }) => setDraft(target.value)}
            required
          />
          {isOpen && (
            <button type="button" onClick={() => act(ticket.cancel())}>
              Stop
            </button>
          )}
          <button className="primary">Send</button>
        </form>
      </main>
      <aside>
        <section className="card">
          <h2 className="bar">Supervisor</h2>
          {questions.length === 0 && <p className="note">Nothing waits for approval.</p>}
          {questions.map((question) => (
            <Request
              key={question.id}
              question={question}
              onAnswer={(answer) => act(ticket.answer({ [question.id]: answer }))}
            />
          ))}
        </section>
        <section className="card">
          <h2 className="bar">Team</h2>
          {Object.entries(TEAM).map(([name, job]) => (
            <p key={name} className="member" aria-current={name === (activeAgent || "triage")}>
              <b>{name}</b> <small>{job}</small>
            </p>
          ))}
        </section>
      </aside>
    </>
  );
}

function Request(props: { question: Interrupt; onAnswer: (answer: Approval) => void }) {
  const { input } = props.question.value as ApprovalRequest;
  const { orderId, amount } = input as { orderId: string; amount: number };
  return (
    <div className="request">
      <h3>
        Refund ${amount} for {orderId}?
      </h3>
      <div className="row">
        <button className="primary" onClick={() => props.onAnswer({ approved: true })}>
          Approve
        </button>
        <button onClick={() => props.onAnswer({ approved: false })}>Refuse</button>
      </div>
    </div>
  );
}
