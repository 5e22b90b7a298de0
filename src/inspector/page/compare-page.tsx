/** @jsxImportSource preact */
import { useState } from "preact/hooks";
import { countText } from "../../draw/text.js";
import type { Difference } from "../protocol/run.js";
import { SELDOM, useQuery } from "./api.js";
import { Badge, ErrorBox } from "./parts.js";
import { hrefOf } from "./route.js";
import { numberText, shortId } from "./format.js";

const PAGE = 200;
/** So many characters stay on each side of a change. */
const AROUND = 160;

const titleOf = (id: string) => shortId(id.replace(/^recording:\d+:/, ""));

/** What differs between a run and the one that it is set `against`. */
export function ComparePage({ runId, against }: { runId: string; against: string }) {
  const [count, setCount] = useState(PAGE);
  const { result, fault } = useQuery("compare", { runId: against, other: runId, count }, SELDOM);
  const table = (title: string, rows: readonly (Difference & { id?: string })[]) => (
    <section class="card">
      <table aria-label={title}>
        <thead>
          <tr>
            <th>{title}</th>
            {[against, runId].map((run, side) => (
              <th>
                <a href={hrefOf({ run })}>{titleOf(run)}</a>{" "}
                <Badge status={result!.statuses[side]!} />
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map(({ id, ...difference }) => (
            <tr>
              <th scope="row">
                {id ? (
                  <a
                    href={hrefOf({
                      run: difference.absent === "right" ? against : runId,
                      step: id,
                    })}
                  >
                    {difference.label}
                  </a>
                ) : (
                  difference.label
                )}
              </th>
              <Side of="left" difference={difference} />
              <Side of="right" difference={difference} />
            </tr>
          ))}
        </tbody>
      </table>
    </section>
  );
  return (
    <>
      <h1>
        {titleOf(against)} and {titleOf(runId)}
      </h1>
      <ErrorBox fault={fault} />
      {result && (
        <>
          <p role="status">
            Alike: {countText(result.equalSteps, "step")}. Different:{" "}
            {countText(result.differentSteps, "step")} and{" "}
            {countText(result.fields.length, "field")}.
          </p>
          {result.fields.length > 0 && table("State", result.fields)}
          {result.steps.length > 0 && table("Steps", result.steps)}
          {result.differentSteps > result.steps.length && (
            <div class="row">
              <p>
                These are the first {numberText(result.steps.length)} of the{" "}
                {numberText(result.differentSteps)} steps that differ.
              </p>
              <button onClick={() => setCount(count + PAGE)}>Show more</button>
            </div>
          )}
        </>
      )}
    </>
  );
}

function Side({ of, difference }: { of: "left" | "right"; difference: Difference }) {
  const { absent, stretches } = difference;
  const Mark = of === "left" ? "del" : "ins";
  return (
    <td>
      {absent === of ? (
        <small>absent</small>
      ) : (
        <pre>
          {stretches.map(([side, text]) => {
            if (side === "both" || absent) return <Alike text={text} />;
            return side === of && <Mark>{text}</Mark>;
          })}
        </pre>
      )}
    </td>
  );
}

/** Unmarked text, whose middle is left out until it is asked for. */
function Alike({ text }: { text: string }) {
  const [isWhole, setWhole] = useState(false);
  const hidden = text.length - 2 * AROUND;
  if (isWhole || hidden < AROUND) return <>{text}</>;
  return (
    <>
      {text.slice(0, AROUND)}
      <button class="link" onClick={() => setWhole(true)}>
        … {numberText(hidden)} more characters …
      </button>
      {text.slice(-AROUND)}
    </>
  );
}
