import type { Values } from "../../shared/plain.js";
import { startsWith } from "../../shared/starts-with.js";
import { clientCallsIn } from "../conversation/client-calls.js";
import { haveChanged, type Frame } from "../conversation/conversation.js";
import { opensTurn } from "../conversation/messages.js";
import { toInterrupt, toMessages, type AgUiMessage } from "./messages.js";

interface AgUiRequest {
  readonly threadId: string;
  /** The client's name for this request. */
  readonly runId: string;
  /** The messages that the client has posted. */
  readonly posted: readonly Values[];
  /** Whether the reply is new to the client, and so comes as events and not in the first snapshot. */
  readonly isNewTurn: boolean;
}

export const runError = (code: string, message: string) => ({ type: "RUN_ERROR", code, message });

const textIn = (message: AgUiMessage | undefined): string =>
  typeof message?.content === "string" ? message.content : "";

/** Turns frames into AG-UI's events. What only adds is streamed; any other change is a snapshot. */
export class AgUiWriter {
  private events: object[] = [];
  /** What the client has, in the order in which it got it. */
  private sent: Map<string, AgUiMessage>;
  /** The events that end what the client has open, by the id of the text, reasoning or call. */
  private readonly open = new Map<string, object[]>();
  private steps: readonly string[] = [];
  private fields: Values = {};
  private pending = "";
  private hasSnapshot = false;

  constructor(private readonly request: AgUiRequest) {
    const known = request.posted.map(({ id, role }) => ({ id, role }) as AgUiMessage);
    this.sent = new Map(known.map((message) => [message.id, message]));
    this.emit("RUN_STARTED", { threadId: request.threadId, runId: request.runId });
  }

  /** The events since the last call. Without a frame, only those that are due anyway. */
  take(frame?: Frame): object[] {
    if (frame) this.write(frame);
    return this.events.splice(0);
  }

  private emit(type: string, rest: object): void {
    this.events.push({ type, ...rest });
  }

  private write(frame: Frame): void {
    const { fields, running, isLast } = frame;
    if (!this.hasSnapshot) {
      const end = this.request.isNewTurn ? frame.messages.findLastIndex(opensTurn) + 1 : undefined;
      this.snapshot(toMessages(frame.messages.slice(0, end)));
    }
    const messages = toMessages(frame.messages);
    this.writeSteps([...new Set([...this.steps, ...running])]);
    const changed = messages.filter((message) => this.sent.get(message.id) !== message);
    const added = changed.filter(({ id }) => !this.sent.has(id));
    const isNoneGone = this.sent.size + added.length === messages.length;
    const isStreamed = isNoneGone && changed.every((message) => this.extend(message));
    // No event can mark a result as an error.
    if (!isStreamed || added.some(({ error }) => error !== undefined)) this.snapshot(messages);
    if (haveChanged(this.fields, fields)) this.emit("STATE_SNAPSHOT", { snapshot: fields });
    this.fields = fields;
    this.writePending(frame);
    this.writeSteps(isLast ? [] : running);
    if (isLast) this.finish(frame, messages);
  }

  private writePending({ pending }: Frame): void {
    const ids = pending.map(({ id }) => id).join();
    if (ids !== this.pending) this.emit("CUSTOM", { name: "pending", value: pending });
    this.pending = ids;
  }

  private writeSteps(running: readonly string[]): void {
    for (const stepName of this.steps)
      if (!running.includes(stepName)) this.emit("STEP_FINISHED", { stepName });
    for (const stepName of running)
      if (!this.steps.includes(stepName)) this.emit("STEP_STARTED", { stepName });
    this.steps = running;
  }

  /** Streams what is new in a message. False if events cannot say it. */
  private extend(message: AgUiMessage): boolean {
    const { id: messageId, role, content, toolCallId, activityType } = message;
    const before = this.sent.get(messageId);
    if (before && before.role !== role) return false;
    if (role === "assistant" || role === "reasoning") {
      if (!this.extendReply(message, before)) return false;
    } else if (before) {
      if (JSON.stringify(before) !== JSON.stringify(message)) return false;
    } else if (role === "tool") {
      this.end(`call ${toolCallId}`);
      this.emit("TOOL_CALL_RESULT", { messageId, toolCallId, content, role });
    } else if (role === "activity")
      this.emit("ACTIVITY_SNAPSHOT", { messageId, activityType, content });
    else return false;
    this.sent.set(messageId, message);
    return true;
  }

  private extendReply(message: AgUiMessage, before: AgUiMessage | undefined): boolean {
    const { id: messageId, role, toolCalls: calls = [], live } = message;
    const known = before?.toolCalls ?? [];
    const canGrow = known.every(({ id, function: had }, at) => {
      const now = calls[at]?.id === id ? calls[at].function : undefined;
      if (now?.name !== had.name) return false;
      return this.open.has(`call ${id}`)
        ? startsWith(now.arguments, had.arguments)
        : now.arguments === had.arguments;
    });
    // Some providers use an id again, and the client would take the call for the earlier one.
    const isTaken = calls.slice(known.length).some(({ id }) => this.hasCall(id));
    if (!canGrow || isTaken || !startsWith(textIn(message), textIn(before))) return false;

    const delta = textIn(message).slice(textIn(before).length);
    if (delta || (!before && calls.length === 0)) this.writeText(messageId, role, delta);
    if (!live?.isTextOpen) this.end(`text ${messageId}`);
    for (const [at, { id: toolCallId, function: call }] of calls.entries()) {
      const key = `call ${toolCallId}`;
      if (!known[at]) {
        const start = { toolCallId, toolCallName: call.name, parentMessageId: messageId };
        this.emit("TOOL_CALL_START", start);
        this.open.set(key, [{ type: "TOOL_CALL_END", toolCallId }]);
      }
      const delta = call.arguments.slice(known[at]?.function.arguments.length ?? 0);
      if (delta) this.emit("TOOL_CALL_ARGS", { toolCallId, delta });
      if (!live?.openCalls.includes(toolCallId)) this.end(key);
    }
    return true;
  }

  private hasCall(id: string): boolean {
    return [...this.sent.values()].some(({ toolCalls }) =>
      toolCalls?.some((call) => call.id === id),
    );
  }

  private writeText(messageId: string, role: string, delta: string): void {
    const kind = role === "reasoning" ? "REASONING_MESSAGE" : "TEXT_MESSAGE";
    if (!this.open.has(`text ${messageId}`)) {
      const endings = [{ type: `${kind}_END`, messageId }];
      if (role === "reasoning") {
        this.emit("REASONING_START", { messageId });
        endings.push({ type: "REASONING_END", messageId });
      }
      this.emit(`${kind}_START`, { messageId, role });
      this.open.set(`text ${messageId}`, endings);
    }
    if (delta) this.emit(`${kind}_CONTENT`, { messageId, delta });
  }

  private end(key: string): void {
    this.events.push(...(this.open.get(key) ?? []));
    this.open.delete(key);
  }

  private endAll(): void {
    for (const key of this.open.keys()) this.end(key);
  }

  private isInOrder(messages: readonly AgUiMessage[]): boolean {
    const ids = new Set(messages.map(({ id }) => id));
    const kept = [...this.sent.keys()].filter((id) => ids.has(id));
    return kept.every((id, at) => id === messages[at]!.id);
  }

  private snapshot(messages: readonly AgUiMessage[]): void {
    this.endAll();
    const emit = (messages: readonly object[]) => this.emit("MESSAGES_SNAPSHOT", { messages });
    // The client leaves the messages that it knows where they are, and appends the others.
    const staying = this.isInOrder(messages) ? messages : [];
    const ids = new Set(staying.map(({ id }) => id));
    // It also keeps reasoning and activities that a snapshot lacks, but not once they have another role.
    const stuck = [...this.sent.values()]
      .filter(({ id, role }) => !ids.has(id) && (role === "reasoning" || role === "activity"))
      .map(({ id }) => ({ id, role: "assistant", content: "" }));
    if (stuck.length > 0) emit([...staying.map(withoutLive), ...stuck]);
    if (staying !== messages) emit([]);
    // Only a call that an event has begun can be added to, so one that is still coming follows as events.
    const settled = messages.map((message) => withoutOpenCalls(message, messages));
    emit(settled.map(withoutLive));
    this.sent = new Map(settled.map((message) => [message.id, message]));
    this.hasSnapshot = true;
    for (const message of messages) if (this.sent.get(message.id) !== message) this.extend(message);
  }

  private finish(frame: Frame, messages: readonly AgUiMessage[]): void {
    const { status, interrupts, error } = frame;
    const { threadId, runId } = this.request;
    this.endAll();
    // Parallel steps write in the order in which they happen to end.
    if (!this.isInOrder(messages)) this.snapshot(messages);
    if (status === "failed") {
      this.events.push(runError(error?.code ?? "NODE_FAILED", "The run failed."));
      return;
    }
    // A client runs its own tool when a run has ended with the call open.
    const shown = clientCallsIn(frame).filter(({ isShown }) => isShown);
    const asked = interrupts.filter(({ id }) => !shown.some((call) => call.questionId === id));
    const outcome =
      status === "paused" && asked.length > 0
        ? { type: "interrupt", interrupts: asked.map(toInterrupt) }
        : { type: status === "cancelled" ? "cancelled" : "success" };
    const finishReason = frame.messages.findLast(({ role }) => role === "assistant")?.finish_reason;
    const metadata = status === "done" && finishReason ? { metadata: { finishReason } } : {};
    this.emit("RUN_FINISHED", { threadId, runId, outcome, ...metadata });
  }
}

const withoutLive = ({ live, ...message }: AgUiMessage) => message;

function withoutOpenCalls(message: AgUiMessage, all: readonly AgUiMessage[]): AgUiMessage {
  const { toolCalls = [], live } = message;
  const from = toolCalls.findIndex(({ id }) => live?.openCalls.includes(id));
  if (from < 0) return message;
  const ids = toolCalls.slice(from).map(({ id }) => id);
  const isKnownElsewhere = (other: AgUiMessage) =>
    other !== message &&
    (ids.includes(other.toolCallId!) || other.toolCalls?.some(({ id }) => ids.includes(id)));
  return all.some(isKnownElsewhere) ? message : { ...message, toolCalls: toolCalls.slice(0, from) };
}
