/** @jsxImportSource preact */
import { render } from "preact";
import { useEffect, useRef } from "preact/hooks";
import type { Overview } from "../protocol/store.js";
import { SELDOM, useQuery } from "./api.js";
import { ComparePage } from "./compare-page.js";
import { ErrorBox } from "./parts.js";
import { go, hrefOf, useRoute, type Route } from "./route.js";
import { RunList } from "./run-list.js";
import { RunPage } from "./run-page.js";
import { MemoryPage, SchedulesPage } from "./shared-pages.js";
import { StartPage } from "./start-page.js";
import { ThreadPage } from "./thread-page.js";

const chatFieldOf = (overview: Overview | undefined) =>
  overview?.readOnly ? undefined : overview?.graph?.fields.find(({ kind }) => kind === "messages");

function Page({ route, overview }: { route: Route; overview: Overview | undefined }) {
  const { run, against, thread, memory, view } = route;
  if (run && against) return <ComparePage runId={run} against={against} />;
  if (run) return <RunPage runId={run} route={route} />;
  if (thread) return <ThreadPage threadId={thread} chatField={chatFieldOf(overview)} />;
  if (view === "schedules") return <SchedulesPage />;
  if (view === "memory" || memory !== undefined) return <MemoryPage route={route} />;
  return overview ? <StartPage overview={overview} /> : null;
}

function App() {
  const route = useRoute();
  const { result: overview, fault } = useQuery("overview", {}, SELDOM);
  const place = hrefOf({ ...route, step: undefined });
  const main = useRef<HTMLElement>(null);
  // The keyboard goes on from what was opened, and not from the list.
  useEffect(() => {
    if (place === "#") return;
    main.current!.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [place]);

  return (
    <div class="app" data-home={place === "#"}>
      <header class="bar">
        <a class="brand" href="#">
          rxfabric <span>inspector</span>
        </a>
        <small>{[overview?.module, overview?.store].filter(Boolean).join(" · ")}</small>
        {chatFieldOf(overview) && (
          <button onClick={() => go({ thread: crypto.randomUUID() })}>New chat</button>
        )}
        {overview?.graph && !overview.readOnly && (
          <a class="button primary" href={hrefOf({ view: "start" })}>
            New run
          </a>
        )}
      </header>
      <RunList route={route} recordings={overview?.recordings ?? []} />
      <main ref={main} tabIndex={-1}>
        <ErrorBox fault={fault ?? overview?.fault} />
        {overview?.fault && (
          <p class="faint">
            The module did not load. It is loaded again when you save it.
            {overview.graph && " Until then, its last good version runs."}
          </p>
        )}
        <Page key={place} route={route} overview={overview} />
      </main>
    </div>
  );
}

render(<App />, document.body);
