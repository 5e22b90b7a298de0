/** @jsxImportSource preact */
import { useState } from "preact/hooks";
import type { ListQuery, RunRow } from "../protocol.js";
import { SELDOM, useQuery } from "./api.js";
import { Badge, Trouble } from "./parts.js";
import { go, hrefOf, type Route } from "./route.js";
import { shortId, timeText } from "./words.js";

const STATUSES = ["queued", "running", "paused", "done", "failed", "cancelled"];

/** `user=7, plan=pro` as labels. */
const labelsOf = (text: string) =>
  Object.fromEntries(
    text
      .split(",")
      .filter((pair) => pair.includes("="))
      .map((pair) => pair.split(/=(.*)/s, 2).map((part) => part.trim())),
  ) as Record<string, string>;

export function RunList({ route }: { route: Route }) {
  const [query, setQuery] = useState<ListQuery>({ of: "runs" });
  const { result, fault } = useQuery("list", query, SELDOM);
  const filter = (change: Partial<ListQuery>) =>
    setQuery((earlier) => ({ ...earlier, after: undefined, ...change }));
  const { of } = query;
  const [text, setText] = useState("");
  const id = text.includes("=") ? "" : text.trim();
  const named = of === "runs" ? { run: id } : { thread: id };

  return (
    <nav class="list" aria-label="Runs and threads">
      <div class="filters">
        <span class="group tabs">
          <button aria-pressed={of === "runs"} onClick={() => filter({ of: "runs" })}>
            Runs
          </button>
          <button aria-pressed={of === "threads"} onClick={() => filter({ of: "threads" })}>
            Threads
          </button>
        </span>
        <select
          aria-label="Status"
          onInput={({ currentTarget }) =>
            filter({ status: (currentTarget.value || undefined) as ListQuery["status"] })
          }
        >
          <option value="">any status</option>
          {STATUSES.map((status) => (
            <option>{status}</option>
          ))}
        </select>
        <input
          type="search"
          aria-label="Id or metadata"
          placeholder="An id, or key=value, …"
          onInput={({ currentTarget: { value } }) => {
            setText(value);
            filter({ metadata: labelsOf(value) });
          }}
          onKeyDown={({ key }) => key === "Enter" && id && go(named)}
        />
        {id && (
          <a href={hrefOf(named)}>
            Open the {of === "runs" ? "run" : "thread"} {id}
          </a>
        )}
      </div>
      <Trouble fault={fault} />
      <ul>
        {result?.rows.map((row) => (
          <li key={row.runId}>
            <RunLink row={row} asThread={of === "threads"} route={route} />
          </li>
        ))}
      </ul>
      {result?.rows.length === 0 && <p class="faint empty">No {of} here.</p>}
      <div class="row empty">
        {query.after && <button onClick={() => filter({})}>Newest</button>}
        {result?.next && <button onClick={() => filter({ after: result.next })}>Older</button>}
      </div>
    </nav>
  );
}

export function RunLink(props: { row: RunRow; asThread?: boolean; route?: Route }) {
  const { runId, threadId, status, createdAt, graph, metadata = {} } = props.row;
  const thread = props.asThread && threadId !== null ? threadId : undefined;
  const isCurrent = thread ? props.route?.thread === thread : props.route?.run === runId;
  const labels = Object.entries(metadata).map(([key, value]) => `${key}=${shortId(value)}`);
  const about = [graph, !thread && threadId && `thread ${shortId(threadId)}`, ...labels];
  return (
    <a
      class="run-link"
      href={hrefOf(thread ? { thread } : { run: runId })}
      aria-current={isCurrent ? "page" : undefined}
    >
      <strong>{shortId(thread ?? runId)}</strong>
      <Badge status={status} />
      <small>{timeText(createdAt)}</small>
      <small>{about.filter(Boolean).join(" · ")}</small>
    </a>
  );
}
