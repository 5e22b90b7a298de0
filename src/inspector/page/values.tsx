/** @jsxImportSource preact */
import { useState } from "preact/hooks";
import type { Json, JsonObject } from "../protocol/values.js";
import { isList, isObject } from "./format.js";

const MAX_CHARACTERS = 4000;
const MAX_MESSAGES = 50;

const isMessage = (value: Json | undefined): value is JsonObject =>
  isObject(value) && typeof value.role === "string" && "msg_id" in value;

export const isChat = (value: Json | undefined): value is readonly JsonObject[] =>
  isList(value) && value.length > 0 && value.every(isMessage);

const textOf = (value: Json | undefined): string =>
  typeof value === "string" ? value : JSON.stringify(value ?? null, null, 2);

/** Messages as a chat, and anything else as JSON. */
export function Value({ value }: { value: Json | undefined }) {
  if (isChat(value)) return <Chat messages={value} />;
  const brief = JSON.stringify(value ?? null);
  return <Long text={typeof value !== "string" && brief.length < 48 ? brief : textOf(value)} />;
}

export function Long({ text }: { text: string }) {
  const [isWhole, setWhole] = useState(false);
  if (isWhole || text.length <= MAX_CHARACTERS) return <pre>{text || '""'}</pre>;
  return (
    <>
      <pre>{text.slice(0, MAX_CHARACTERS)}…</pre>
      <button onClick={() => setWhole(true)}>Show all</button>
    </>
  );
}

/** With `onField`, each name is a button. */
export function Fields(props: { values: JsonObject; onField?: (name: string) => void }) {
  const { values, onField } = props;
  if (Object.keys(values).length === 0) return <p class="faint">Nothing</p>;
  return (
    <dl class="fields">
      {Object.entries(values).map(([name, value]) => (
        <div key={name} class={isChat(value) ? "wide" : undefined} data-field={name}>
          <dt>
            {onField ? (
              <button
                class="link"
                title="Show the steps that wrote it"
                onClick={() => onField(name)}
              >
                {name}
              </button>
            ) : (
              name
            )}
          </dt>
          <dd>
            <Value value={value} />
          </dd>
        </div>
      ))}
    </dl>
  );
}

export function Chat({ messages }: { messages: readonly JsonObject[] }) {
  const [count, setCount] = useState(MAX_MESSAGES);
  return (
    <div class="chat">
      {messages.length > count && (
        <button onClick={() => setCount(count * 4)}>Show earlier messages</button>
      )}
      {messages.slice(-count).map((message, at) => (
        <Bubble key={message.msg_id ?? at} message={message} />
      ))}
    </div>
  );
}

export function Bubble({ message }: { message: JsonObject }) {
  const { role, node_name, tool_name, content, reasoning_content, tool_calls } = message;
  const parts = isList(content) ? content : [content].filter(Boolean);
  return (
    <div class="bubble" data-role={textOf(role)}>
      <small>{[role, tool_name ?? node_name].filter(Boolean).join(" · ")}</small>
      {reasoning_content && (
        <details>
          <summary>Reasoning</summary>
          <p>{textOf(reasoning_content)}</p>
        </details>
      )}
      {parts.map((part) => {
        const text = isObject(part) && part.type === "text" ? part.text : part;
        if (typeof text === "string" && role !== "tool") return <p>{text}</p>;
        return <Long text={textOf(text)} />;
      })}
      {isList(tool_calls) &&
        tool_calls.filter(isObject).map((call) => {
          const {
            name,
            arguments: given,
            input,
          } = (call.function ?? call.custom ?? {}) as JsonObject;
          return <Long text={`${textOf(name)}(${textOf(given ?? input)})`} />;
        })}
    </div>
  );
}
