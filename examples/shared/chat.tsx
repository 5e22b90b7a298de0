// The parts of a chat that the desk and the assistant share.
import { useEffect, useRef, useState, type FormEvent, type ReactNode } from "react";
import type { Message, ToolCall } from "rxfabric";
import type { RemoteProgress, RemoteThread } from "rxfabric/client";
import { useProgress } from "rxfabric/react";
import { isOpen, randomId, useRequests } from "./page.js";

type Said = { messages: { role: "user"; content: string } };
export type ChatProgress = RemoteProgress<{ readonly messages: readonly Message[] }>;

export const textOf = ({ content }: Pick<Message, "content">): string =>
  typeof content === "string" ? content : (content ?? []).map(({ text }) => text).join("");

/** The user's side of a thread: what they write, and what has not reached the server yet. */
export function useWriter(thread: Pick<RemoteThread<unknown, Said>, "id" | "send">) {
  const { act, problem } = useRequests();
  const [draft, setDraft] = useState("");
  const scroller = useRef<HTMLDivElement>(null);

  // The client keeps a message through an outage, and this through a reload. Its id makes it count once.
  const key = `unsent ${thread.id}`;
  const kept = (): [id: string, text: string][] => JSON.parse(sessionStorage.getItem(key) ?? "[]");
  const keep = (all: string[][]) => sessionStorage.setItem(key, JSON.stringify(all));
  async function deliver(id: string, content: string) {
    try {
      await thread.send({ messages: { role: "user", content } }, { id });
    } catch (error) {
      setDraft((now) => (now.includes(content) ? now : `${content} ${now}`.trim()));
      throw error;
    } finally {
      keep(kept().filter(([other]) => other !== id));
    }
  }
  useEffect(() => kept().forEach(([id, text]) => act(deliver(id, text))), [thread.id]);

  function say(text: string) {
    const id = randomId();
    keep([...kept(), [id, text]]);
    act(deliver(id, text));
    // The column is reversed, so 0 is its end.
    scroller.current?.scrollTo(0, 0);
  }
  return { say, draft, setDraft, act, problem, scroller };
}

export type Writer = ReturnType<typeof useWriter>;

export function Composer(props: { writer: Writer; hint: string; onStop: (() => void) | false }) {
  const { say, draft, setDraft, problem } = props.writer;
  function submit(event: FormEvent) {
    event.preventDefault();
    if (draft.trim()) say(draft.trim());
    setDraft("");
  }
  return (
    <>
      {problem && <p role="alert">{problem}</p>}
      <form className="row composer" onSubmit={submit}>
        <input
          aria-label="Message"
          placeholder={props.hint}
          autoComplete="off"
          maxLength={4000}
          value={draft}
          onChange={({ target }) => setDraft(target.value)}
        />
        {props.onStop && (
          <button type="button" onClick={props.onStop}>
            Stop
          </button>
        )}
        <button className="primary">Send</button>
      </form>
    </>
  );
}

export function Suggestions({ texts, writer }: { texts: string[]; writer: Writer }) {
  return (
    <div className="suggestions">
      {texts.map((text) => (
        <button key={text} onClick={() => writer.say(text)}>
          {text}
        </button>
      ))}
    </div>
  );
}

const PENDING = "Waiting. It is read at the next step.";
const UNSENT = "Not sent yet. It goes when the connection is back.";

/** The user's messages that are not in the conversation yet. */
export function Waiting(props: {
  thread: { readonly unsent$: RemoteThread<unknown, object>["unsent$"] };
  progress: ChatProgress | undefined;
}) {
  const unsent = useProgress(props.thread.unsent$, []);
  const { runId, pending = [] } = props.progress ?? {};
  const line = (id: string, input: object, note?: string) => (
    <li key={id} className={note ? "user waiting" : "user"}>
      <p>{[(input as Partial<Said>).messages ?? []].flat().map(textOf).join("\n")}</p>
      {note && <small>{note}</small>}
    </li>
  );
  return (
    <>
      {pending.map(({ id, input }) => line(id, input, id === runId ? undefined : PENDING))}
      {unsent.map(({ id, input }) => line(id, input, UNSENT))}
    </>
  );
}

export interface Call {
  readonly id: string;
  readonly tool: string;
  readonly input: Readonly<Record<string, unknown>>;
  readonly result: string | undefined;
  readonly state: "working" | "waiting" | "done" | "refused" | "failed" | "stopped";
}

function inputOf(json: string): Call["input"] {
  try {
    return Object(JSON.parse(json));
  } catch {
    return {};
  }
}

/** A reply's calls, and what has become of each. That goes by the run, whatever the connection does. */
export function callsOf(progress: ChatProgress, at: number): Call[] {
  const { messages } = progress.state;
  const reply = messages[at]!;
  const calls: readonly ToolCall[] = (reply.role === "assistant" && reply.tool_calls) || [];
  if (calls.length === 0) return [];
  const next = messages.findIndex(({ role }, index) => index > at && role !== "tool");
  const results = messages.slice(at + 1, next < 0 ? undefined : next);

  function stateOf(id: string, result: Message | undefined): Call["state"] {
    if (result?.output_type === "execution-denied") return "refused";
    if (result?.outcome || result?.pending) return "stopped";
    if (result) return String(result.output_type).startsWith("error") ? "failed" : "done";
    if (next >= 0 || !isOpen(progress)) return "stopped";
    const isAsked = progress.interrupts.some(({ value }) => Object(value).toolCallId === id);
    return isAsked ? "waiting" : "working";
  }

  return calls.flatMap((call) => {
    if (call.type !== "function") return [];
    const { id, function: called } = call;
    const result = results.find(({ tool_call_id }) => tool_call_id === id);
    const state = stateOf(id, result);
    const input = inputOf(called.arguments);
    return { id, tool: called.name, input, result: result && textOf(result), state };
  });
}

/** A model that declines may say nothing at all. */
export const wordsOf = (message: Message): string =>
  textOf(message) ||
  (message.finish_reason === "content-filter" ? "I am sorry, but I cannot help with that." : "");

const STATUS = {
  offline: "Connecting",
  idle: "Ready",
  queued: "Working",
  running: "Working",
  paused: "Waiting for approval",
  done: "Ready",
  failed: "Failed",
  cancelled: "Stopped",
};

export function Status(props: {
  thread: Pick<RemoteThread, "connected$">;
  progress: ChatProgress | undefined;
}) {
  const isConnected = useProgress(props.thread.connected$, false);
  const status = (isConnected && props.progress?.status) || "offline";
  return (
    <span role="status" data-status={status}>
      {STATUS[status]}
    </span>
  );
}

export function Scroll({ writer, children }: { writer?: Writer; children: ReactNode }) {
  return (
    <div className="scroll" ref={writer?.scroller} role="log" aria-label="Messages" tabIndex={0}>
      {children}
    </div>
  );
}
