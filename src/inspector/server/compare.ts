import type { RecordedStep } from "rxfabric/durable";
import { messageOf } from "../../shared/wording.js";
import type { Comparison, Difference, Json } from "../protocol.js";
import { fuseWrites } from "./fuse-writes.js";
import type { Reading } from "./reading.js";
import { shown } from "./shown.js";

const MOST_STEPS = 200;

/** A message's id is random, so it tells nothing about two runs. */
const textOf = (value: Json | undefined) =>
  JSON.stringify(value, (key, part: Json) => (key === "msg_id" ? undefined : part));

const differs = ({ left, right }: Difference) => textOf(left) !== textOf(right);

function outcomeOf(step: RecordedStep | undefined): Json | undefined {
  if (!step) return undefined;
  const { status, writes, routes, error } = step;
  return shown({
    status,
    writes: writes.length > 0 ? fuseWrites(step) : undefined,
    routes: routes.length > 0 ? routes.map(({ to }) => to) : undefined,
    error: status === "failed" ? messageOf(error) : undefined,
  });
}

/** Steps are paired by id, which depends on the way through the graph and on no clock. */
export async function compare(left: Reading, right: Reading): Promise<Comparison> {
  const [{ state: a }, { state: b }] = await Promise.all([left.state(), right.state()]);
  const fields = Object.keys({ ...a, ...b }).map((label) => ({
    label,
    left: a[label],
    right: b[label],
  }));
  const steps = Array.from(new Map([...left.steps, ...right.steps]), ([id, { path, node }]) => ({
    id,
    label: [...path, node].join(" › "),
    left: outcomeOf(left.step(id)),
    right: outcomeOf(right.step(id)),
  }));
  const different = steps.filter(differs);
  return {
    statuses: [left.recording.status, right.recording.status],
    fields: fields.filter(differs),
    steps: different.slice(0, MOST_STEPS),
    differentSteps: different.length,
    equalSteps: steps.length - different.length,
  };
}
