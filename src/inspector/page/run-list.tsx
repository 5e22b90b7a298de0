/** @jsxImportSource preact */
import { useRef, useState } from "preact/hooks";
import type { ListQuery, Overview } from "../protocol/store.js";
import type { RunRow } from "../protocol/values.js";
import { SELDOM, act, ask, useQuery } from "./api.js";
import { parseSearch } from "./labels.js";
import { Badge, ErrorBox, useAction } from "./parts.js";
import { go, hrefOf, useSetting, type Route } from "./route.js";
import { labelTexts, numberText, shortId, timeText } from "./format.js";

const STATUSES = ["queued", "running", "paused", "done", "failed", "cancelled"];
/** A search may read thousands of runs. */
const WHILE_SEARCHING = 3000;

export function RunList({
  route,
  recordings,
}: {
  route: Route;
  recordings: Overview["recordings"];
}) {
  const [tab, setTab] = useSetting("list");
  const [status, setStatus] = useSetting("status");
  const [text, setText] = useSetting("find");
  const [after, setAfter] = useState<string>();
  const of = tab === "threads" ? "threads" : "runs";
  const search = parseSearch(text);
  const query = { of, status: status || undefined, ...search, after } as ListQuery;
  const { result, fault } = useQuery("list", query, text ? WHILE_SEARCHING : SELDOM);
  const opening = useAction();

  function filter(set: (value: string) => void, value: string) {
    set(value);
    setAfter(undefined);
  }

  /** The list on the page may still be that of the text before. */
  async function openFirst() {
    const { rows, threads } = await ask("list", { ...query, after: undefined });
    const thread = threads.find(({ id }) => id === text.trim()) ?? threads[0];
    if (rows[0]) go({ run: rows[0].runId });
    else if (thread) go({ thread: thread.id });
    else if (of === "threads" && search.words.length > 0) go({ thread: text.trim() });
  }

  return (
    <nav class="list" aria-label="Runs and threads">
      <div class="filters">
        <span class="group tabs">
          <button aria-pressed={of === "runs"} onClick={() => filter(setTab, "")}>
            Runs
          </button>
          <button aria-pressed={of === "threads"} onClick={() => filter(setTab, "threads")}>
            Threads
          </button>
        </span>
        <select
          aria-label="Status"
          value={status}
          onInput={({ currentTarget }) => filter(setStatus, currentTarget.value)}
        >
          <option value="">any status</option>
          {STATUSES.map((name) => (
            <option>{name}</option>
          ))}
        </select>
        <input
          type="search"
          aria-label="Search the list"
          placeholder="An id, a word, or key=value"
          value={text}
          onInput={({ currentTarget }) => filter(setText, currentTarget.value)}
          onKeyDown={({ key }) => key === "Enter" && text && opening.run(openFirst)}
        />
        <div class="row">
          <a href={hrefOf({ view: "schedules" })}>Schedules</a>
          <a href={hrefOf({ view: "memory" })}>Memories</a>
          <OpenRecording run={opening.run} />
        </div>
      </div>
      <ErrorBox fault={fault ?? opening.fault} />
      <ul>
        {of === "runs" &&
          recordings.map(({ id, name, status }) => (
            <li key={id}>
              <Entry
                to={{ run: id }}
                isCurrent={route.run === id}
                {...{ name, status }}
                about={["recording"]}
              />
            </li>
          ))}
        {result?.rows.map((row) => (
          <li key={row.runId}>
            <RunLink row={row} isCurrent={route.run === row.runId} />
          </li>
        ))}
        {result?.threads.map(({ id, status, updatedAt, metadata }) => (
          <li key={id}>
            <Entry
              to={{ thread: id }}
              isCurrent={route.thread === id}
              name={shortId(id)}
              status={status}
              time={updatedAt}
              about={labelTexts(metadata)}
            />
          </li>
        ))}
      </ul>
      {result?.searched !== undefined ? (
        <p class="faint empty">
          That is all among these {numberText(result.searched)} {of}.
        </p>
      ) : (
        result?.rows.length === 0 &&
        result.threads.length === 0 &&
        recordings.length === 0 && <p class="faint empty">No {of} here.</p>
      )}
      <div class="row empty">
        {after && <button onClick={() => setAfter(undefined)}>Newest</button>}
        {result?.next && <button onClick={() => setAfter(result.next)}>Older</button>}
      </div>
    </nav>
  );
}

function OpenRecording({ run }: Pick<ReturnType<typeof useAction>, "run">) {
  const picker = useRef<HTMLInputElement>(null);
  async function open(file: File) {
    const text = await file.text();
    // So that the same file can be chosen again.
    picker.current!.value = "";
    go({ run: await act("open", { name: file.name, text }) });
  }
  return (
    <>
      <button class="link" onClick={() => picker.current!.click()}>
        Open a recording
      </button>
      <input
        type="file"
        hidden
        ref={picker}
        onChange={({ currentTarget: { files } }) => files?.[0] && run(() => open(files[0]!))}
      />
    </>
  );
}

interface EntryProps {
  readonly to: Route;
  readonly name: string;
  readonly status: string;
  readonly time?: number;
  readonly about: readonly unknown[];
  readonly isCurrent?: boolean | undefined;
}

function Entry({ to, name, status, time, about, isCurrent }: EntryProps) {
  const text = about.filter(Boolean).join(" · ");
  return (
    <a class="run-link" href={hrefOf(to)} aria-current={isCurrent ? "page" : undefined}>
      <strong>{name}</strong>
      <Badge status={status} />
      {time !== undefined && <small>{timeText(time)}</small>}
      <small title={text}>{text}</small>
    </a>
  );
}

/** A `note` takes the place of the run's graph, thread and labels. */
export function RunLink(props: { row: RunRow; isCurrent?: boolean; note?: string | undefined }) {
  const { runId, threadId, status, createdAt, graph, version, joined, metadata } = props.row;
  const about = [
    joined !== undefined && `joined ${shortId(joined)}`,
    graph,
    version !== undefined && `version ${version}`,
    threadId && `thread ${shortId(threadId)}`,
    ...labelTexts(metadata),
  ];
  return (
    <Entry
      to={{ run: runId }}
      name={shortId(runId)}
      status={status}
      time={createdAt}
      about={props.note ? [props.note] : about}
      isCurrent={props.isCurrent}
    />
  );
}
