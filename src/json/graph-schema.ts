import { GraphError } from "../shared/graph-error.js";
import { aBoolean, checkOptions } from "../shared/options.js";
import type { JsonSchema, Registry } from "./data.js";
import { DOCUMENT } from "./document.js";
import { Names } from "./names.js";

/**
 * The JSON Schema of the graphs that can be written with a registry, for an editor or for a model's
 * structured output. With `strict`, every key is required and may be `null`, as OpenAI asks.
 *
 * @example
 * const output = Output.object({ schema: jsonSchema(graphSchema(registry, { strict: true })) });
 */
export function graphSchema(
  registry: Registry,
  options: { readonly strict?: boolean | undefined } = {},
): JsonSchema {
  checkOptions("graphSchema()", options, { strict: aBoolean });
  const schema = DOCUMENT.schema({ names: new Names(registry), strict: options.strict ?? false });
  if (schema) return structuredClone(schema);
  throw new GraphError("INVALID_OPTION", "graphSchema(): the registry has no state. Add one.");
}
