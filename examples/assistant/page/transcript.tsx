import type { Message } from "rxfabric";
import { Waiting, callsOf, textOf, wordsOf, type Call } from "../../shared/chat.js";
import type { Progress, Thread } from "./api.js";

export function Transcript({ thread, progress }: { thread: Thread; progress: Progress }) {
  return (
    <ol className="messages">
      {progress.state.messages.map((message, at) => {
        const words = wordsOf(message);
        // The plan has a place of its own.
        const calls = callsOf(progress, at).filter(({ tool }) => tool !== "plan");
        if (message.role === "tool" || (!words && calls.length === 0)) return null;
        return (
          <li key={message.msg_id} className={message.role}>
            {typeof message.model === "string" && <small>{message.model}</small>}
            {words && <p>{words}</p>}
            {calls.length > 0 && (
              <div className="calls">
                {calls.map((call) => (
                  <CallCard key={call.id} call={call} progress={progress} />
                ))}
              </div>
            )}
          </li>
        );
      })}
      <Waiting thread={thread} progress={progress} />
    </ol>
  );
}

/** What a researcher that is at work has written so far, or else what it is doing. */
function newsOf({ id }: Call, { calls }: Progress): string {
  const researcher = calls.find(({ toolCallId }) => toolCallId === id);
  const last = (researcher?.state.messages as Message[] | undefined)?.at(-1);
  if (last?.role === "assistant" && last.tool_calls) return "Searching…";
  return (last?.role === "assistant" && textOf(last)) || "Thinking…";
}

function CallCard({ call, progress }: { call: Call; progress: Progress }) {
  const { tool, input, result, state } = call;
  const isResearch = tool === "research";
  return (
    <div className="call" data-tool={tool}>
      <b>{isResearch ? String(input.topic) : "Publish"}</b> <span data-call={state}>{state}</span>
      {isResearch && state === "working" && <p>{newsOf(call, progress)}</p>}
      {isResearch && state === "done" && <p>{result}</p>}
    </div>
  );
}
