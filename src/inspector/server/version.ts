import { stateSchemas } from "rxfabric/json";
import { safeParse } from "zod/mini";
import { planOf } from "../../api/graph.js";
import { isPlainObject, type Values } from "../../shared/plain.js";
import type { Drawing, Schema, StateField } from "../protocol/values.js";
import { drawingOf } from "./drawing.js";
import type { UserModule } from "./load-module.js";

/** One version of the module's graph. */
export interface Version {
  readonly graph: UserModule["graph"];
  readonly name: string | undefined;
  readonly drawing: Drawing;
  readonly fields: readonly StateField[];
}

export function versionOf(graph: UserModule["graph"]): Version {
  const { shape, settings } = planOf(graph);
  const { properties = {}, required = [] } = stateSchemas(graph).input as Schema;
  const fields = shape.slots.map(({ name, rules: { kind } }) => ({
    name,
    kind,
    isRequired: required.includes(name),
    schema: properties[name] ?? {},
  }));
  return {
    graph,
    name: settings.version?.toString(),
    drawing: drawingOf(graph.describe()),
    fields,
  };
}

/** What JSON lacks, from the text or the number that stands for it. */
function revive(expected: string, value: unknown): unknown {
  if (expected === "date" && typeof value === "string" && !Number.isNaN(Date.parse(value)))
    return new Date(value);
  const isWhole =
    Number.isSafeInteger(value) || (typeof value === "string" && /^-?\d+$/.test(value));
  return expected === "bigint" && isWhole ? BigInt(value as string) : value;
}

/** A delta from the page, with a date or a bigint wherever a field's schema wants one and finds text. */
export function revived({ graph }: Version, delta: unknown): unknown {
  if (!isPlainObject(delta)) return delta;
  const copy = structuredClone(delta);
  for (const { name, rules } of planOf(graph).shape.slots) {
    if (!rules.updateSchema || !Object.hasOwn(copy, name)) continue;
    for (const issue of issuesOf(rules.updateSchema, copy[name])) {
      if (issue.code !== "invalid_type") continue;
      const path = [name, ...issue.path] as string[];
      const key = path.pop()!;
      const owner = path.reduce((outer, part) => Object(outer[part]) as Values, copy);
      if (Object.hasOwn(owner, key))
        Object.assign(owner, { [key]: revive(issue.expected, owner[key]) });
    }
  }
  return copy;
}

function issuesOf(schema: Parameters<typeof safeParse>[0], value: unknown) {
  try {
    return safeParse(schema, value).error?.issues ?? [];
  } catch {
    // The run says what is wrong with the schema.
    return [];
  }
}
