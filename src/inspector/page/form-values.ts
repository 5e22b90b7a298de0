import type { Json, JsonObject, Schema } from "../protocol/values.js";
import { isObject } from "./format.js";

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
  const isText = control === "text" || (control === "json" && isBareText(input, text));
  return isText ? text : parseJson(text, input.name);
}

/** Where the schema may take text, as a date's does, what is no JSON and does not begin as such is text. */
function isBareText({ schema }: Input, text: string): boolean {
  if (schema.type === "array" || schema.type === "object" || /^\s*["[{]/.test(text)) return false;
  try {
    JSON.parse(text);
    return false;
  } catch {
    return text.trim() !== "";
  }
}

/** The texts that give this value. Throws if the controls cannot hold all of it. */
export function textsOf(inputs: readonly Input[], values: Json = {}): Map<string, string> {
  const cannot = (what: string) =>
    new Error(`The form cannot hold ${what}. Go on with the JSON, or take that out of it.`);
  if (!isObject(values)) throw cannot("anything but an object");
  const texts = Object.entries(values).map(([name, value]) => {
    const input = inputs.find((each) => each.name === name);
    if (!input) throw cannot(`"${name}", for which it has no field`);
    const text = textOf(input, value);
    if (text === undefined) throw cannot(`this value of "${name}"`);
    return [name, text] as const;
  });
  return new Map(texts);
}

function textOf(input: Input, value: Json): string | undefined {
  const control = controlOf(input);
  if (control === "json") return JSON.stringify(value);
  if (control === "choice")
    return choicesOf(input.schema)!.includes(value) ? JSON.stringify(value) : undefined;
  if (control === "number") return typeof value === "number" ? String(value) : undefined;
  const isFromUser = isObject(value) && value.role === "user" && Object.keys(value).length === 2;
  const text = input.isChat ? isFromUser && value.content : value;
  // A control of one line drops line breaks, and an empty one is left out.
  const fits = typeof text === "string" && !/[\r\n]/.test(text) && (text || input.isRequired);
  return fits ? text : undefined;
}

/** The inputs for an object's properties, if the schema is of such an object. */
export const inputsOf = ({ properties, required = [] }: Schema): Input[] | undefined =>
  properties &&
  Object.entries(properties).map(([name, schema]) => ({
    name,
    schema,
    isRequired: required.includes(name),
  }));
