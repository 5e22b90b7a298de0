/** @jsxImportSource preact */
import { countText } from "../../draw/text.js";
import type { Difference } from "../protocol.js";
import { SELDOM, useQuery } from "./api.js";
import { Badge, Trouble } from "./parts.js";
import { hrefOf } from "./route.js";
import { Value } from "./values.js";
import { shortId } from "./words.js";

/** What differs between a run and the one that it is set `against`. */
export function ComparePage({ runId, against }: { runId: string; against: string }) {
  const { result, fault } = useQuery("compare", { runId: against, other: runId }, SELDOM);
  const table = (title: string, rows: readonly (Difference & { id?: string })[]) => (
    <section class="card">
      <table aria-label={title}>
        <thead>
          <tr>
            <th>{title}</th>
            {[against, runId].map((run, side) => (
              <th>
                <a href={hrefOf({ run })}>{shortId(run)}</a>{" "}
                <Badge status={result!.statuses[side]!} />
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map(({ label, id, left, right }) => (
            <tr>
              <th scope="row">
                {id ? (
                  <a href={hrefOf({ run: right === undefined ? against : runId, step: id })}>
                    {label}
                  </a>
                ) : (
                  label
                )}
              </th>
              {[left, right].map((value) => (
                <td>{value === undefined ? <small>absent</small> : <Value value={value} />}</td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </section>
  );
  return (
    <>
      <h1>
        {shortId(against)} and {shortId(runId)}
      </h1>
      <Trouble fault={fault} />
      {result && (
        <>
          <p role="status">
            Alike: {countText(result.equalSteps, "step")}. Different:{" "}
            {countText(result.differentSteps, "step")} and{" "}
            {countText(result.fields.length, "field")}.
          </p>
          {result.fields.length > 0 && table("State", result.fields)}
          {result.steps.length > 0 && table("Steps", result.steps)}
        </>
      )}
    </>
  );
}
