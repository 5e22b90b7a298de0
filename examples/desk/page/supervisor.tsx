import { useEffect, useMemo, useState } from "react";
import type { Approval, ApprovalRequest } from "rxfabric/agent";
import { connect } from "rxfabric/client";
import { useProgress } from "rxfabric/react";
import { EMPTY, catchError, exhaustMap, switchMap, timer } from "rxjs";
import { fromFetch } from "rxjs/fetch";
import { Scroll, Status } from "../../shared/chat.js";
import { useRequests } from "../../shared/page.js";
import type graph from "../graph.js";
import { Transcript } from "./transcript.js";

const headers = { authorization: `Bearer ${location.hash.slice(1)}` };
const api = connect<typeof graph, "messages" | "activeAgent">("/api", { headers });

type Queue = { threadId: string; since: number }[] | "forbidden";

const queue$ = timer(0, 1500).pipe(
  exhaustMap(() =>
    fromFetch("/waiting", { headers }).pipe(
      switchMap(async (got): Promise<Queue> => (got.status === 403 ? "forbidden" : got.json())),
      // The list stays as it is while the server is away.
      catchError(() => EMPTY),
    ),
  ),
);

const nameOf = (threadId: string) => `Ticket ${threadId.slice(-6)}`;

export function Supervisor() {
  const queue = useProgress(queue$, []);
  const [chosen, choose] = useState(new URLSearchParams(location.search).get("id") ?? undefined);
  if (!chosen && queue !== "forbidden" && queue[0]) choose(queue[0].threadId);
  useEffect(() => {
    if (chosen) history.replaceState(null, "", `?id=${chosen}${location.hash}`);
  }, [chosen]);
  if (queue === "forbidden")
    return <p role="alert">This page is for supervisors. Use the link that the server printed.</p>;

  return (
    <>
      <header>
        <h1>Supervisor</h1>
      </header>
      <main className="card chat">
        {chosen ? (
          <Ticket key={chosen} threadId={chosen} />
        ) : (
          <p className="entry note">A ticket shows here when its refund needs approval.</p>
        )}
      </main>
      <nav className="card queue" aria-labelledby="queue">
        <h2 className="bar" id="queue">
          Waiting for approval <small>{queue.length || "none"}</small>
        </h2>
        <div>
          {queue.map(({ threadId, since }) => (
            <button
              key={threadId}
              className="entry"
              aria-current={threadId === chosen}
              onClick={() => choose(threadId)}
            >
              {nameOf(threadId)} <small>since {new Date(since).toLocaleTimeString()}</small>
            </button>
          ))}
        </div>
      </nav>
    </>
  );
}

function Ticket({ threadId }: { threadId: string }) {
  const ticket = useMemo(() => api.thread(threadId), [threadId]);
  const progress = useProgress(ticket.progress$);
  const { act, problem, isBusy } = useRequests();

  return (
    <>
      <div className="bar">
        <h2>{nameOf(threadId)}</h2>
        <Status thread={ticket} progress={progress} />
      </div>
      <Scroll>
        <Transcript ticket={ticket} progress={progress} withDetails />
      </Scroll>
      {progress?.status === "failed" && <p role="alert">The turn failed: {progress.error?.code}</p>}
      {problem && <p role="alert">{problem}</p>}
      <fieldset className="requests" disabled={isBusy}>
        {progress?.interrupts.map(({ id, value }) => {
          const { orderId, amount } = Object((value as ApprovalRequest).input);
          const answer = (approval: Approval) => act(ticket.answer({ [id]: approval }));
          return (
            <div key={id} className="request">
              <h3>
                Refund ${amount} for {orderId}?
              </h3>
              <div className="row">
                <button onClick={() => answer({ approved: false })}>Refuse</button>
                <button className="primary" onClick={() => answer({ approved: true })}>
                  Approve
                </button>
              </div>
            </div>
          );
        })}
      </fieldset>
    </>
  );
}
