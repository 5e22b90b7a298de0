import type { ActionMode, GraphDescription } from "../../src/plan/description.js";
import type { DrawableEvent } from "rxfabric/draw";

/** Text that breaks careless SVG, HTML, scripts or lookups. */
export const HOSTILE = [
  "<script>alert(1)</script>",
  "</script><img src=/x>",
  `"double" 'single' &amp;`,
  "]]> <!-- </style>",
  "שלום, עולם!",
  "مرحبا \u202egnp.exe",
  "检索与回答 🔍",
  "__proto__",
];

type Edge = readonly [source: string, target: string, group?: string, conditional?: boolean];
type Extra = { actionMode?: ActionMode; subgraph?: GraphDescription };

/** A drawable topology, whether or not `build()` would accept it. */
export function topology(edges: readonly Edge[], extras: Record<string, Extra> = {}) {
  const names = new Set(edges.flatMap(([source, target]) => [source, target]));
  const description: GraphDescription = {
    name: null,
    nodes: [...names]
      .filter((name) => name !== "start" && name !== "end")
      .map((name) => ({
        name,
        actionMode: "any",
        ...(Object.hasOwn(extras, name) && extras[name]),
      })),
    edges: edges.map(([source, target, group = "all", conditional = false]) => ({
      source,
      target,
      group,
      conditional,
    })),
  };
  return { describe: () => description };
}

export const chain = (...names: string[]) =>
  topology(["start", ...names].map((name, index) => [name, names[index] ?? "end"]));

/** An event as a durable run's past has it: with no `state`. A step is written `node#n`. */
export const event = (time: number, type: DrawableEvent["type"], step?: string, more = {}) =>
  ({
    type,
    time,
    runId: "run",
    path: [],
    ...(step && { node: step.replace(/#\d+$/, ""), stepId: step, attempt: 1 }),
    ...more,
  }) as DrawableEvent;

export const step = (id: string, from: number, to: number, delta = {}) => [
  event(from, "node-start", id),
  event(to, "delta", id, { delta }),
  event(to, "node-end", id),
];

export const runEnd = (time: number, status: string) =>
  event(time, "run-end", undefined, { status });
