/** @jsxImportSource preact */
import { useState } from "preact/hooks";
import { SELDOM, useQuery } from "./api.js";
import { ErrorBox } from "./parts.js";
import { Long } from "./values.js";
import { numberText } from "./format.js";

/** What is stored of a run or of one step, entry by entry. */
export function RawView({ runId, step }: { runId: string; step: string | undefined }) {
  const [count, setCount] = useState(50);
  const { result, fault } = useQuery("raw", { runId, step, count }, SELDOM);
  if (!result) return <ErrorBox fault={fault} />;
  const { entries, total } = result;
  return (
    <>
      {total === 0 && <p class="section faint">Nothing is stored of it.</p>}
      {entries.map((entry) => (
        <div class="section">
          <Long text={JSON.stringify(entry, null, 2)} />
        </div>
      ))}
      {total > entries.length && (
        <div class="section">
          <button onClick={() => setCount(count * 4)}>
            Show more of the {numberText(total)} entries
          </button>
        </div>
      )}
    </>
  );
}
