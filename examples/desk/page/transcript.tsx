import type { Message, ToolCall } from "rxfabric";

const textOf = ({ content }: Message) =>
  typeof content === "string" ? content : (content ?? []).map(({ text }) => text).join("");

export function Transcript({
  messages,
  isOpen,
}: {
  messages: readonly Message[];
  isOpen: boolean;
}) {
  return (
    <ol className="messages">
      {messages.map((message, at) => {
        if (message.role === "tool") return null;
        const text = textOf(message);
        const calls = (message.role === "assistant" && message.tool_calls) || [];
        const later = calls.length > 0 ? messages.slice(at + 1) : [];
        return (
          <li key={message.msg_id} className={message.role}>
            {typeof message.agent === "string" && <small>{message.agent}</small>}
            {text && <p>{text}</p>}
            {calls.map((call) => (
              <Call
                key={call.id}
                call={call}
                result={later.find(({ tool_call_id }) => tool_call_id === call.id)}
                isOpen={isOpen}
              />
            ))}
          </li>
        );
      })}
    </ol>
  );
}

function Call({ call, result, isOpen }: { call: ToolCall; result?: Message; isOpen: boolean }) {
  if (call.type !== "function") return null;
  const outcomes: Record<string, string> = {
    "execution-denied": "refused",
    "error-text": "failed",
  };
  const unanswered = isOpen ? "pending" : "stopped";
  const state = result ? (outcomes[String(result.output_type)] ?? "done") : unanswered;
  return (
    <details data-call={state}>
      <summary>
        <code>{call.function.name}</code> <span>{state}</span>
      </summary>
      <pre>{[call.function.arguments, result && textOf(result)].join("\n")}</pre>
    </details>
  );
}
