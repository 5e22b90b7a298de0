/** @jsxImportSource preact */
// What a store keeps beside its runs.
import { useState } from "preact/hooks";
import { SELDOM, useQuery } from "./api.js";
import { Section, ErrorBox } from "./parts.js";
import { go, type Route } from "./route.js";
import { RunLink } from "./run-list.js";
import { Fields } from "./values.js";
import { timeText } from "./format.js";

/** Each look reads the newest runs, for their graphs and queues. */
const RARELY = 3000;

export function SchedulesPage() {
  const { result, fault } = useQuery("schedules", {}, RARELY);
  return (
    <>
      <h1>Schedules</h1>
      <ErrorBox fault={fault} />
      {result?.length === 0 && (
        <p class="faint">None, for the module's graph or for those of the newest runs.</p>
      )}
      {result?.map(({ scope, name, cron, timeZone, nextAt, input, last, fault }) => (
        <section class="card" aria-label={name}>
          <header>
            <h2>{name}</h2>
            <small>{scope}</small>
          </header>
          <div class="section">
            <ErrorBox fault={fault} />
            <Fields
              values={{
                cron: `${cron} (${timeZone})`,
                [nextAt < Date.now() ? "due since" : "next"]: timeText(nextAt),
                input,
              }}
            />
          </div>
          {last && (
            <Section title="Last run">
              <RunLink row={last} />
            </Section>
          )}
        </section>
      ))}
    </>
  );
}

export function MemoryPage({ route }: { route: Route }) {
  const [memory, setMemory] = useState(route.memory ?? "");
  const [key, setKey] = useState(route.key ?? "");
  function submit(event: Event) {
    event.preventDefault();
    go({ memory, key });
  }
  return (
    <>
      <h1>Memory</h1>
      <section class="card">
        <div class="section">
          <form class="form" onSubmit={submit}>
            <label>
              Name
              <input
                required
                value={memory}
                onInput={(event) => setMemory(event.currentTarget.value)}
              />
            </label>
            <label>
              Key
              <input required value={key} onInput={(event) => setKey(event.currentTarget.value)} />
            </label>
            <div class="row wide">
              <button class="primary">Show</button>
            </div>
          </form>
        </div>
        {route.memory !== undefined && <Memory name={route.memory} of={route.key ?? ""} />}
      </section>
    </>
  );
}

function Memory({ name, of: key }: { name: string; of: string }) {
  const { result, fault } = useQuery("memory", { name, key }, SELDOM);
  return (
    <Section title="What has been written to it">
      <ErrorBox fault={fault} />
      {result && <Fields values={result.values} />}
      {result && result.unapplied.length > 0 && (
        <small>These writes come after that. Only their field's reducer can apply them.</small>
      )}
      {result?.unapplied.map((values) => (
        <Fields values={values} />
      ))}
    </Section>
  );
}
