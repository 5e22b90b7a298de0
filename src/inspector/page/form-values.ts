import type { Json, JsonObject, Schema } from "../protocol.js";

export type Control = "choice" | "text" | "number" | "json";

export interface Input {
  readonly name: string;
  readonly schema: Schema;
  readonly isRequired?: boolean;
  /** A chat, to which the text is added as a user's message. */
  readonly isChat?: boolean;
}

export const choicesOf = ({ type, enum: choices }: Schema): readonly Json[] | undefined =>
  choices ?? (type === "boolean" ? [true, false] : undefined);

export function controlOf({ schema, isChat }: Input): Control {
  if (choicesOf(schema)) return "choice";
  if (isChat || schema.type === "string") return "text";
  return schema.type === "number" || schema.type === "integer" ? "number" : "json";
}

/** Nothing for empty text. */
export function parseJson(text: string, what: string): Json | undefined {
  try {
    return text.trim() ? (JSON.parse(text) as Json) : undefined;
  } catch (error) {
    const message = `${what} is not JSON: ${(error as Error).message}. Put text in double quotes.`;
    throw new Error(message, { cause: error });
  }
}

/** What was filled in. An empty control is left out, so that a default applies. */
export function valuesOf(inputs: readonly Input[], texts: readonly string[]): JsonObject {
  return Object.fromEntries(
    inputs.flatMap((input, index) => {
      const value = valueOf(input, texts[index] ?? "");
      return value === undefined ? [] : [[input.name, value]];
    }),
  );
}

function valueOf(input: Input, text: string): Json | undefined {
  const control = controlOf(input);
  if (text === "") return control === "text" && input.isRequired ? "" : undefined;
  if (input.isChat) return { role: "user", content: text };
  if (control === "number") return Number(text);
  return control === "text" ? text : parseJson(text, input.name);
}

/** The inputs for an object's properties, if the schema is of such an object. */
export const inputsOf = ({ properties, required = [] }: Schema): Input[] | undefined =>
  properties &&
  Object.entries(properties).map(([name, schema]) => ({
    name,
    schema,
    isRequired: required.includes(name),
  }));
