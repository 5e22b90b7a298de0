import type { Values } from "../../shared/plain.js";
import type { Message } from "../../state/message.js";
import { haveChanged, type Frame } from "../conversation/conversation.js";
import { textOf } from "../../state/read-message.js";
import { callsOf, isSameCall, opensTurn } from "../conversation/messages.js";
import { toInterrupt, toMessage } from "./messages.js";

export interface Opening {
  readonly threadId: string;
  /** The client's name for this request. */
  readonly runId: string;
  /** The ids of the messages that the client has. */
  readonly ids: readonly unknown[];
  /** Whether the reply is new to the client, and so comes as events and not in the first snapshot. */
  readonly isNewTurn: boolean;
}

export const runError = (code: string, message: string) => ({ type: "RUN_ERROR", code, message });

/** Turns frames into AG-UI's events. What only adds is streamed; any other change is a snapshot. */
export class AgUiWriter {
  private events: object[] = [];
  /** What the client has, in the order in which it got it. */
  private sent: Map<unknown, Message | undefined>;
  private readonly openTexts = new Set<string>();
  private steps: readonly string[] = [];
  private fields: Values = {};
  private hasSnapshot = false;

  constructor(private readonly opening: Opening) {
    this.sent = new Map(opening.ids.map((id) => [id, undefined]));
    this.emit("RUN_STARTED", { threadId: opening.threadId, runId: opening.runId });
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
    const { messages, fields, running, isLast } = frame;
    if (!this.hasSnapshot) {
      const end = this.opening.isNewTurn ? messages.findLastIndex(opensTurn) + 1 : undefined;
      this.snapshot(messages.slice(0, end));
    }
    this.writeSteps([...new Set([...this.steps, ...running])]);
    const changed = messages.filter((message) => this.sent.get(message.msg_id) !== message);
    const added = changed.filter(({ msg_id }) => !this.sent.has(msg_id)).length;
    const isNoneGone = this.sent.size + added === messages.length;
    if (!isNoneGone || !changed.every((message) => this.extend(message))) this.snapshot(messages);
    if (haveChanged(this.fields, fields)) this.emit("STATE_SNAPSHOT", { snapshot: fields });
    this.fields = fields;
    this.writeSteps(isLast ? [] : running);
    if (isLast) this.finish(frame);
  }

  private writeSteps(running: readonly string[]): void {
    for (const stepName of this.steps)
      if (!running.includes(stepName)) this.emit("STEP_FINISHED", { stepName });
    for (const stepName of running)
      if (!this.steps.includes(stepName)) this.emit("STEP_STARTED", { stepName });
    this.steps = running;
  }

  /** Streams what is new in a message. False if events cannot say it. */
  private extend(message: Message): boolean {
    const { msg_id: messageId } = message;
    const before = this.sent.get(messageId);
    const [text, had] = [textOf(message), before ? textOf(before) : ""];
    if (before && before.role !== message.role) return false;
    if (message.role === "tool" && !before) {
      const result = { messageId, toolCallId: message.tool_call_id, content: text, role: "tool" };
      this.emit("TOOL_CALL_RESULT", result);
    } else if (message.role === "assistant") {
      const [calls, known] = [callsOf(message), before ? callsOf(before) : []];
      const fresh = calls.slice(known.length);
      const onlyAdds =
        text.slice(0, had.length) === had && known.every((call, at) => isSameCall(call, calls[at]));
      // Some providers use an id again, and the client would take the call for the earlier one.
      if (!onlyAdds || fresh.some(({ id }) => this.hasCall(id))) return false;
      if (text !== had || (!before && calls.length === 0))
        this.writeText(messageId, text.slice(had.length));
      if (fresh.length > 0) this.endText(messageId);
      for (const { id: toolCallId, name, arguments: delta } of fresh) {
        this.emit("TOOL_CALL_START", {
          toolCallId,
          toolCallName: name,
          parentMessageId: messageId,
        });
        if (delta) this.emit("TOOL_CALL_ARGS", { toolCallId, delta });
        this.emit("TOOL_CALL_END", { toolCallId });
      }
    } else if (!before || text !== had) return false;
    this.sent.set(messageId, message);
    return true;
  }

  private hasCall(id: string): boolean {
    return [...this.sent.values()].some((sent) => callsOf(sent!).some((call) => call.id === id));
  }

  private writeText(messageId: string, delta: string): void {
    if (!this.openTexts.has(messageId))
      this.emit("TEXT_MESSAGE_START", { messageId, role: "assistant" });
    this.openTexts.add(messageId);
    if (delta) this.emit("TEXT_MESSAGE_CONTENT", { messageId, delta });
  }

  private endText(messageId: string): void {
    if (this.openTexts.delete(messageId)) this.emit("TEXT_MESSAGE_END", { messageId });
  }

  private isInOrder(messages: readonly Message[]): boolean {
    const ids = new Set<unknown>(messages.map(({ msg_id }) => msg_id));
    const kept = [...this.sent.keys()].filter((id) => ids.has(id));
    return kept.every((id, at) => id === messages[at]!.msg_id);
  }

  private snapshot(messages: readonly Message[]): void {
    for (const id of this.openTexts) this.endText(id);
    // The client leaves the messages that it knows where they are, and appends the others.
    if (!this.isInOrder(messages)) this.emit("MESSAGES_SNAPSHOT", { messages: [] });
    this.emit("MESSAGES_SNAPSHOT", { messages: messages.map(toMessage) });
    this.sent = new Map(messages.map((message) => [message.msg_id, message]));
    this.hasSnapshot = true;
  }

  private finish({ messages, status, interrupts, error }: Frame): void {
    const { threadId, runId } = this.opening;
    for (const id of this.openTexts) this.endText(id);
    // Parallel steps write in the order in which they happen to end.
    if (!this.isInOrder(messages)) this.snapshot(messages);
    if (status === "failed") {
      this.events.push(runError(error?.code ?? "NODE_FAILED", "The run failed."));
      return;
    }
    const outcome =
      status === "paused"
        ? { type: "interrupt", interrupts: interrupts.map(toInterrupt) }
        : { type: status === "cancelled" ? "cancelled" : "success" };
    this.emit("RUN_FINISHED", { threadId, runId, outcome });
  }
}
