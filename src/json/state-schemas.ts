import * as z from "zod/mini";
import { planOf, type Subgraph } from "../api/graph.js";
import type { Slot } from "../state/define-state.js";
import type { ZodSchema } from "../state/schema.js";
import type { JsonSchema } from "./data.js";

const role = z.enum(["system", "developer", "user", "assistant", "tool"]);
const content = z.nullable(z.union([z.string(), z.array(z.looseObject({ type: z.string() }))]));
const writtenMessage = z.looseObject({ role, content: z.optional(content) });
const message = z.looseObject({
  role,
  content,
  msg_id: z.string(),
  node_name: z.nullable(z.string()),
});

/**
 * The JSON Schemas of a graph's input and of its state. What JSON Schema cannot say, they allow.
 *
 * @example
 * const { input } = stateSchemas(graph);
 */
export function stateSchemas(graph: Subgraph<never>): { input: JsonSchema; state: JsonSchema } {
  const { slots } = planOf(graph).shape;
  return {
    input: objectSchema("input", slots, ({ rules }) => ({
      schema: rules.updateSchema ?? z.union([writtenMessage, z.array(writtenMessage)]),
      isRequired: !rules.start,
    })),
    state: objectSchema("output", slots, ({ rules }) => ({
      schema: rules.schema ?? z.array(message),
      isRequired: rules.kind !== "local" && (!rules.start || rules.start.value !== undefined),
    })),
  };
}

/** As one object, so that the references of a recursive field lead to the right place. */
function objectSchema(
  io: "input" | "output",
  slots: readonly Slot[],
  fieldOf: (slot: Slot) => { schema: ZodSchema; isRequired: boolean },
): JsonSchema {
  const fields = slots.map((slot) => ({ name: slot.name, ...fieldOf(slot) }));
  const convert = (schema: ZodSchema) => z.toJSONSchema(schema, { io, unrepresentable: "any" });
  const orAnything = (schema: ZodSchema) => {
    try {
      convert(schema);
      return schema;
    } catch {
      // Such as a default that is no JSON.
      return z.unknown();
    }
  };
  const shape = Object.fromEntries(fields.map(({ name, schema }) => [name, orAnything(schema)]));
  const required = fields.filter(({ isRequired }) => isRequired).map(({ name }) => name);
  return { ...convert(z.strictObject(shape)), required };
}
