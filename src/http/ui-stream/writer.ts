import type { Values } from "../../shared/plain.js";
import { haveChanged, type Frame } from "../conversation/conversation.js";
import { textOf } from "../../state/read-message.js";
import { approvalIn, isSameCall, opensTurn } from "../conversation/messages.js";
import type { Call, Question } from "../conversation/messages.js";
import { inputOf, isInLastStep, outcomeOf, replyId, stepsOf, type Step } from "./messages.js";

/** What the client shows has been taken back, and no chunk can tell it so. */
export class TakenBack extends Error {}

/** The client makes an Error of this text, as it does of a refusal's body. */
export const errorChunk = (code: string, message: string) => ({
  type: "error",
  errorText: JSON.stringify({ code, message }),
});

const KINDS = ["reasoning", "text"] as const;
type Kind = (typeof KINDS)[number];

const textIn = (step: Step | undefined, kind: Kind): string =>
  (step && (kind === "text" ? textOf(step.reply) : step.reply.reasoning_content)) ?? "";

const onlyAdds = (before: Step, now: Step | undefined): boolean =>
  now !== undefined &&
  (now.reply === before.reply ||
    (before.calls.every(({ call }, at) => isSameCall(call, now.calls[at]?.call)) &&
      KINDS.every((kind) => {
        const had = textIn(before, kind);
        return textIn(now, kind).slice(0, had.length) === had;
      })));

/** Turns frames into the chunks of one assistant message. Each reply of a model is a step of it. */
export class UiStreamWriter {
  private chunks: object[] = [];
  /** The messages from before this turn. */
  private earlier: ReadonlySet<string> | undefined;
  private readonly sent = new Map<string, Step>();
  private readonly open = { reasoning: new Set<string>(), text: new Set<string>() };
  /** The reply whose step the client is in. `null` if that step is empty. */
  private current: string | null | undefined;
  private fields: Values = {};
  /** The questions that the client shows already. */
  private asked: ReadonlySet<string> = new Set();

  constructor(
    /** Whether the client knows `reset-step`, which came with `ai` 7. */
    private readonly canReset: boolean,
    /** The user's message that this request has brought, if any. */
    private readonly askedId?: string,
  ) {}

  /** Goes on with the message that the client has `posted`, up to the pause at which it gave these answers. */
  continueFrom(paused: Frame, posted: Values, answers: Readonly<Record<string, Values>>): void {
    const steps = this.stepsIn(paused);
    for (const step of steps) this.sent.set(step.reply.msg_id, step);
    for (const question of paused.interrupts) {
      const answer = answers[question.id];
      if (!answer) continue;
      const [call, toolCallId] = [this.callFor(question), question.id];
      if (call) {
        // The call is at work again. Left as answered, it would be posted anew at the next pause.
        if (answer.approved && isInLastStep(posted, call)) this.writeCall(call);
      } else if (answer.approved)
        this.emit("tool-output-available", { toolCallId, output: answer });
      else this.emit("tool-output-denied", { toolCallId });
    }
    this.asked = new Set(paused.interrupts.map(({ id }) => id).filter((id) => !answers[id]));
  }

  take(frame: Frame): object[] {
    const steps = this.stepsIn(frame);
    const byId = new Map(steps.map((step) => [step.reply.msg_id, step]));
    for (const [id, before] of this.sent) {
      if (!onlyAdds(before, byId.get(id))) this.takeBack(id);
    }
    for (const step of steps) this.writeStep(step);
    if (haveChanged(this.fields, frame.fields))
      this.emit("data-state", { data: frame.fields, transient: true });
    this.fields = frame.fields;
    if (frame.isLast) this.finish(frame);
    return this.chunks.splice(0);
  }

  private emit(type: string, rest?: object): void {
    this.chunks.push({ type, ...rest });
  }

  private stepsIn({ messages, status }: Frame): Step[] {
    if (!this.earlier) {
      // A turn that has ended before it began shows the thread as it was, with another's reply.
      const { askedId } = this;
      const neverBegan =
        askedId !== undefined &&
        (status === "failed" || status === "cancelled") &&
        !messages.some(({ msg_id }) => msg_id === askedId);
      const at = neverBegan ? messages.length : messages.findLastIndex(opensTurn);
      this.earlier = new Set(messages.slice(0, at + 1).map(({ msg_id }) => msg_id));
      this.emit("start", { messageId: replyId(neverBegan ? askedId : messages[at]?.msg_id) });
    }
    return stepsOf(messages.filter(({ msg_id }) => !this.earlier!.has(msg_id)));
  }

  private takeBack(id: string): void {
    if (!this.canReset || id !== this.current) throw new TakenBack();
    this.endTexts();
    this.emit("reset-step");
    this.sent.delete(id);
    this.current = null;
  }

  private startStep(id: string): void {
    // In `ai` 6, `finish-step` breaks every text that is still open.
    const isQuiet = this.open.text.size + this.open.reasoning.size === 0;
    if (this.current && isQuiet) this.emit("finish-step");
    if (this.current !== null) this.emit("start-step");
    this.current = id;
  }

  private writeStep(step: Step): void {
    const id = step.reply.msg_id;
    const before = this.sent.get(id);
    this.sent.set(id, step);
    if (!before) this.startStep(id);
    for (const kind of KINDS) {
      const delta = textIn(step, kind).slice(textIn(before, kind).length);
      if (!delta) continue;
      if (kind === "text") this.endText("reasoning", id);
      if (!this.open[kind].has(id)) this.startText(kind, id);
      this.emit(`${kind}-delta`, { id, delta });
    }
    for (const [at, { call, result }] of step.calls.entries()) {
      const [toolCallId, known] = [call.id, before?.calls[at]];
      if (!known) {
        for (const kind of KINDS) this.endText(kind, id);
        this.mixWith(id);
        this.writeCall(call);
      }
      if (!result || result === known?.result) continue;
      const { state, ...outcome } = outcomeOf(result);
      this.emit(`tool-${state}`, { toolCallId, ...outcome });
    }
  }

  private writeCall(call: Call): void {
    const { id: toolCallId, name: toolName } = call;
    this.emit("tool-input-available", { toolCallId, toolName, input: inputOf(call) });
  }

  /** A new part lands in the client's last step. If that is another reply's, it must not be reset. */
  private mixWith(id: string): void {
    if (this.current !== id) this.current = undefined;
  }

  private startText(kind: Kind, id: string): void {
    this.mixWith(id);
    this.open[kind].add(id);
    this.emit(`${kind}-start`, { id });
  }

  private endText(kind: Kind, id: string): void {
    if (this.open[kind].delete(id)) this.emit(`${kind}-end`, { id });
  }

  private endTexts(): void {
    for (const kind of KINDS) for (const id of this.open[kind]) this.endText(kind, id);
  }

  private openCalls() {
    const calls = [...this.sent.values()].flatMap((step) => step.calls);
    return calls.filter(({ result }) => !result).map(({ call }) => call);
  }

  private callFor(question: Question) {
    const { tool, toolCallId } = approvalIn(question) ?? {};
    return this.openCalls().find(({ id, name }) => id === toolCallId && name === tool);
  }

  private ask(questions: readonly Question[]): void {
    let hasOwnStep = false;
    for (const question of questions) {
      const { id } = question;
      const approval = approvalIn(question);
      if (!approval) {
        this.emit("data-interrupt", { id, data: question });
        continue;
      }
      const call = this.callFor(question);
      // A call inside a `graphTool` is in no message. It gets a step apart from the outer call,
      // since the client sends its answers only when no call of the last step is still at work.
      if (!call) {
        if (!hasOwnStep) this.startStep(id);
        hasOwnStep = true;
        const { tool: toolName, input = {} } = approval;
        this.emit("tool-input-available", { toolCallId: id, toolName, input });
      }
      this.emit("tool-approval-request", { approvalId: id, toolCallId: call?.id ?? id });
    }
  }

  private finish({ status, interrupts, error }: Frame): void {
    this.endTexts();
    if (status === "paused") this.ask(interrupts.filter(({ id }) => !this.asked.has(id)));
    else if (status !== "done") {
      const errorText = "The turn ended before this call gave a result.";
      for (const { id } of this.openCalls())
        this.emit("tool-output-error", { toolCallId: id, errorText });
    }
    if (this.current) this.emit("finish-step");
    if (status === "failed")
      this.chunks.push(errorChunk(error?.code ?? "NODE_FAILED", "The run failed."));
    else if (status === "cancelled") this.emit("abort");
    else this.emit("finish", { finishReason: status === "paused" ? "tool-calls" : "stop" });
  }
}
