import type { RecordedStep } from "rxfabric/durable";
import { isPlainObject } from "../../shared/plain.js";
import { shownName } from "../../shared/shown-name.js";
import { messageOf } from "../../shared/wording.js";
import { isDirective } from "../../state/directives.js";
import type { Comparison, Difference } from "../protocol/run.js";
import { fuseWrites } from "./fuse-writes.js";
import type { InspectedRun } from "./inspected-run.js";
import { toJson } from "./to-json.js";
import { stretchesOf } from "./text-diff.js";

/** These hold a message's id, which is random, and so tells nothing about two runs. */
const GENERATED = ["msg_id", "replyId"];
const MAX_IN_LINE = 48;

/**
 * Text that is the same for two values just if they hold the same, whatever the order of their keys.
 * It is JSON where that says all.
 */
function textOf(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value !== "object" || value === null) return String(value);
  if (Array.isArray(value)) return block("[", Array.from(value, textOf), "]");
  if (isDirective(value)) {
    const { directive, ...rest } = value;
    return `${directive}(${textOf("value" in rest ? rest.value : rest)})`;
  }
  if (value instanceof Set) return block("Set [", Array.from(value, textOf).sort(), "]");
  const pair = ([key, part]: [unknown, unknown]) => `${textOf(key)}: ${textOf(part)}`;
  if (value instanceof Map) return block("Map {", Array.from(value, pair).sort(), "}");
  if (!isPlainObject(value)) return `<${String(toJson(value))}>`;
  const entries = Object.entries(value).filter(
    ([key, part]) => part !== undefined && !GENERATED.includes(key),
  );
  return block("{", entries.map(pair).sort(), "}");
}

function block(open: string, parts: readonly string[], close: string): string {
  const line = parts.join(", ");
  if (line.length <= MAX_IN_LINE) return open + line + close;
  return `${open}\n  ${parts.join(",\n").replaceAll("\n", "\n  ")}\n${close}`;
}

interface Pair {
  readonly label: string;
  readonly left: string | undefined;
  readonly right: string | undefined;
}

function pairOf(label: string, left: unknown, right: unknown): Pair {
  if (typeof left === "string" && typeof right === "string") return { label, left, right };
  const textIfAny = (value: unknown) => (value === undefined ? undefined : textOf(value));
  return { label, left: textIfAny(left), right: textIfAny(right) };
}

const differs = ({ left, right }: Pair) => left !== right;

function differenceOf({ label, left, right }: Pair): Difference {
  let absent: Difference["absent"];
  if (left === undefined) absent = "left";
  else if (right === undefined) absent = "right";
  return { label, absent, stretches: stretchesOf(left ?? "", right ?? "") };
}

function outcomeOf({ lineage }: InspectedRun, step: RecordedStep | undefined): unknown {
  if (!step) return undefined;
  const { status, routes, error } = step;
  const { writes } = lineage.split(step);
  return {
    status,
    writes: writes.length > 0 ? fuseWrites({ ...step, writes }) : undefined,
    routes: routes.length > 0 ? routes.map((route) => (route.sent ? route : route.to)) : undefined,
    error: status === "failed" ? messageOf(error) : undefined,
  };
}

/** Steps are paired by id, which depends on the way through the graph and on no clock. */
export async function compare(
  left: InspectedRun,
  right: InspectedRun,
  count: number,
): Promise<Comparison> {
  const a = (await left.state())?.state ?? {};
  const b = (await right.state())?.state ?? {};
  const fields = Object.keys({ ...a, ...b }).map((label) => pairOf(label, a[label], b[label]));
  const steps = Array.from(new Map([...left.steps, ...right.steps]), ([id, step]) => {
    const tool = (right.agents().calls.get(step.stepId) ?? left.agents().calls.get(step.stepId))
      ?.name;
    const label = [...step.path, shownName(step)].join(" › ") + (tool ? `: ${tool}` : "");
    return {
      ...pairOf(label, outcomeOf(left, left.step(id)), outcomeOf(right, right.step(id))),
      id,
    };
  });
  const different = steps.filter(differs);
  return {
    statuses: [left.recording.status, right.recording.status],
    fields: fields.filter(differs).map(differenceOf),
    steps: different.slice(0, count).map((pair) => ({ ...differenceOf(pair), id: pair.id })),
    differentSteps: different.length,
    equalSteps: steps.length - different.length,
  };
}
