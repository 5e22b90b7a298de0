/** @jsxImportSource preact */
import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";
import type { Json, StateField } from "../protocol/values.js";
import { choicesOf, controlOf, parseJson, textsOf, valuesOf, type Input } from "./form-values.js";
import { ErrorBox, useAction } from "./parts.js";

interface FormProps {
  /** Without any, the value can only be given as JSON. */
  readonly inputs?: readonly Input[] | undefined;
  /** The value is that of the one input, and no object of them. */
  readonly isSingle?: boolean;
  readonly verb: string;
  readonly onSubmit: (value: Json | undefined) => Promise<unknown>;
  readonly children?: ComponentChildren;
}

export const inputsFor = (fields: readonly StateField[]): Input[] =>
  fields
    .filter(({ kind }) => kind !== "local")
    .map((field) => ({ ...field, isChat: field.kind === "messages" }));

/** Takes a value through controls that are made from its schemas, or as JSON. */
export function Form({ inputs = [], isSingle, verb, onSubmit, children }: FormProps) {
  const [texts, setTexts] = useState<ReadonlyMap<string, string>>(new Map());
  const [json, setJson] = useState(inputs.length > 0 ? undefined : "");
  const { fault, run } = useAction();

  function filledIn(): Json | undefined {
    const values = valuesOf(
      inputs,
      inputs.map(({ name }) => texts.get(name) ?? ""),
    );
    return isSingle ? Object.values(values)[0] : values;
  }
  function submit(event: Event) {
    event.preventDefault();
    run(() => onSubmit(json === undefined ? filledIn() : parseJson(json, "The value")));
  }
  async function toggle() {
    if (json === undefined) return setJson(JSON.stringify(filledIn(), null, 2) ?? "");
    const value = parseJson(json, "The value");
    const isWrapped = isSingle && value !== undefined;
    setTexts(textsOf(inputs, isWrapped ? { [inputs[0]!.name]: value } : value));
    setJson(undefined);
  }

  return (
    <form class="form" onSubmit={submit}>
      {json === undefined ? (
        inputs.map((input) => (
          <Control
            key={input.name}
            input={input}
            text={texts.get(input.name) ?? ""}
            onText={(text) => setTexts((earlier) => new Map(earlier).set(input.name, text))}
          />
        ))
      ) : (
        <label class="wide">
          <span>JSON</span>
          <textarea rows={4} value={json} onInput={(event) => setJson(event.currentTarget.value)} />
        </label>
      )}
      {children}
      <div class="row wide">
        <button class="primary">{verb}</button>
        {inputs.length > 0 && (
          <button type="button" onClick={() => run(toggle)}>
            {json === undefined ? "Edit as JSON" : "Back to the form"}
          </button>
        )}
      </div>
      <ErrorBox fault={fault} />
    </form>
  );
}

function Control(props: { input: Input; text: string; onText: (text: string) => void }) {
  const { input, text, onText } = props;
  const { name, schema, isRequired, isChat } = input;
  const control = controlOf(input);
  const common = {
    name,
    value: text,
    required: isRequired && control !== "text",
    onInput: (event: Event) => onText((event.currentTarget as HTMLInputElement).value),
  };
  const fallback = schema.default === undefined ? undefined : JSON.stringify(schema.default);
  const hint = schema.type === undefined ? "as text or JSON" : "as JSON";
  const placeholder = fallback ?? (isChat ? "A message from the user" : undefined);
  return (
    <label class={control === "json" || isChat ? "wide" : undefined}>
      <span>
        {name} <small>{schema.description ?? (control === "json" ? hint : "")}</small>
      </span>
      {control === "choice" && (
        <select {...common}>
          <option value="">{fallback && `default: ${String(schema.default)}`}</option>
          {choicesOf(schema)!.map((choice) => (
            <option value={JSON.stringify(choice)}>{String(choice)}</option>
          ))}
        </select>
      )}
      {control === "json" && (
        <textarea
          rows={1}
          {...common}
          placeholder={fallback ?? (schema.type === "array" ? "[]" : "")}
        />
      )}
      {control === "number" && (
        <input type="number" step="any" {...common} placeholder={placeholder} />
      )}
      {control === "text" && <input type="text" {...common} placeholder={placeholder} />}
    </label>
  );
}

export function Check(props: { label: string; value: boolean; onValue: (is: boolean) => void }) {
  return (
    <label class="check wide">
      <input
        type="checkbox"
        checked={props.value}
        onInput={({ currentTarget }) => props.onValue(currentTarget.checked)}
      />
      {props.label}
    </label>
  );
}

export function MetadataField(props: { text: string; onText: (text: string) => void }) {
  return (
    <label>
      <span>
        Metadata <small>for its context</small>
      </span>
      <input
        placeholder="user=7, plan=pro"
        value={props.text}
        onInput={({ currentTarget }) => props.onText(currentTarget.value)}
      />
    </label>
  );
}
