import { deepEqual } from "../../shared/content.js";
import type { Values } from "../../shared/plain.js";
import { startsWith } from "../../shared/starts-with.js";
import { approvalIn, clientCallIn, type CallQuestion } from "../../state/call-questions.js";
import { inputOf, parsed } from "../conversation/blocks.js";
import type { Block, CallBlock, TextBlock } from "../conversation/blocks.js";
import { clientCallsIn, shownIdOf } from "../conversation/client-calls.js";
import { haveChanged, isStopped, type Frame } from "../conversation/conversation.js";
import { opensTurn, type Question } from "../conversation/messages.js";
import { isInLastStep, replyId } from "./messages.js";
import { aboutCall, callsIn, identityOf, outcomeOf, stepsOf, type Step } from "./steps.js";

/** What the client shows has been taken back, and no chunk can tell it so. */
export class TakenBack extends Error {}

/** The client makes an Error of this text, as it does of a refusal's body. */
export const errorChunk = (code: string, message: string) => ({
  type: "error",
  errorText: JSON.stringify({ code, message }),
});

/** A client refuses any other. */
const FINISH_REASONS: readonly unknown[] = [
  "stop",
  "length",
  "content-filter",
  "tool-calls",
  "other",
];

const sameBlockIn = <Kind extends Block>(step: Step | undefined, { key }: Kind) =>
  step?.blocks.find((block) => block.key === key) as Kind | undefined;

/** Whether chunks can bring a client from what it has of a block to what the reply has now. */
function canGrow(had: Block, now: Step): boolean {
  switch (had.kind) {
    case "result":
      return sameBlockIn(now, had) !== undefined;
    case "extra": {
      const same = sameBlockIn(now, had);
      return same !== undefined && same.shown.url === had.shown.url;
    }
    case "call": {
      const same = sameBlockIn(now, had);
      const mayDiffer = had.isOpen || had.part.providerExecuted;
      return same?.name === had.name && (mayDiffer || same.text === had.text);
    }
    default:
      return startsWith(sameBlockIn(now, had)?.text ?? "", had.text);
  }
}

const onlyAdds = (before: Step, now: Step | undefined): boolean =>
  now !== undefined &&
  (now.reply === before.reply || before.blocks.every((had) => canGrow(had, now)));

/** Turns frames into the chunks of one assistant message. Each reply of a model is a step of it. */
export class UiStreamWriter {
  private chunks: object[] = [];
  /** The messages from before this turn. */
  private earlier: ReadonlySet<string> | undefined;
  private readonly sent = new Map<string, Step>();
  /** The texts that the client has open, by their ids in the stream. */
  private readonly open = new Map<string, TextBlock>();
  /** The reply whose step the client is in. `null` if that step is empty. */
  private current: string | null | undefined;
  private fields: Values = {};
  /** The questions that the client shows already. */
  private asked: ReadonlySet<string> = new Set();

  constructor(
    /** Whether the client knows `reset-step`, which came with `ai` 7. */
    private readonly canReset: boolean,
    /** The user's message that this request has brought, if any. */
    readonly askedId?: string,
  ) {}

  /** Goes on with the message that the client has `posted`, up to the pause at which it gave these answers. */
  continueFrom(paused: Frame, posted: Values, answers: Values): void {
    const steps = this.stepsIn(paused);
    for (const step of steps) this.sent.set(step.reply.msg_id, step);
    for (const question of paused.interrupts) {
      const answer = answers[question.id] as Values | undefined;
      if (!answer || clientCallIn(question)) continue;
      const call = this.callFor(question);
      const toolCallId = question.id;
      if (call) {
        // The call is at work again. Left as answered, it would be posted anew at the next pause.
        if (answer.approved && isInLastStep(posted, call.id)) this.writeInput(call);
      } else if (answer.approved)
        this.emit("tool-output-available", { toolCallId, output: answer });
      else this.emit("tool-output-denied", { toolCallId });
    }
    this.asked = new Set(paused.interrupts.map(({ id }) => id).filter((id) => !(id in answers)));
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
    if (frame.isLast) this.finish(frame, steps.at(-1));
    return this.chunks.splice(0);
  }

  private emit(type: string, rest?: object): void {
    this.chunks.push({ type, ...rest });
  }

  private stepsIn(frame: Frame): Step[] {
    const { messages } = frame;
    if (!this.earlier) {
      // A turn that has ended before it began shows the thread as it was, with another's reply.
      const { askedId } = this;
      const neverBegan =
        askedId !== undefined &&
        isStopped(frame) &&
        !messages.some(({ msg_id }) => msg_id === askedId);
      const at = neverBegan ? messages.length : messages.findLastIndex(opensTurn);
      this.earlier = new Set(messages.slice(0, at + 1).map(({ msg_id }) => msg_id));
      this.emit("start", { messageId: replyId(neverBegan ? askedId : messages[at]?.msg_id) });
    }
    const own = messages.filter(({ msg_id }) => !this.earlier!.has(msg_id));
    return stepsOf(own, isStopped(frame));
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
    if (this.current && this.open.size === 0) this.emit("finish-step");
    if (this.current !== null) this.emit("start-step");
    this.current = id;
  }

  private writeStep(step: Step): void {
    const id = step.reply.msg_id;
    const before = this.sent.get(id);
    this.sent.set(id, step);
    if (!before) this.startStep(id);
    for (const block of step.blocks) {
      if (block.kind === "result") continue;
      const had = before?.reply === step.reply ? block : sameBlockIn(before, block);
      if (!had) this.noteOtherReply(id);
      if (block.kind === "call") this.writeCall(block, step, had as CallBlock | undefined, before);
      else if (block.kind !== "extra") this.writeText(id, block, had as TextBlock | undefined);
      else if (!had) this.chunks.push(block.shown);
    }
  }

  private writeText(replyId: string, block: TextBlock, had: TextBlock | undefined): void {
    if (block === had) return;
    const id = `${replyId}:${block.key}`;
    const delta = block.text.slice(had?.text.length ?? 0);
    if (!this.open.has(id)) {
      if (had && !delta) return;
      this.noteOtherReply(replyId);
      this.emit(`${block.kind}-start`, { id });
    }
    this.open.set(id, block);
    if (delta) this.emit(`${block.kind}-delta`, { id, delta });
    if (!block.isOpen) this.endText(id);
  }

  private writeCall(call: CallBlock, step: Step, had?: CallBlock, before?: Step): void {
    const toolCallId = call.id;
    const isNew =
      call !== had &&
      !call.isOpen &&
      (!had || had.isOpen || !deepEqual(inputOf(had), inputOf(call)));
    const ending = step.endings.get(call);
    // A client runs its own tool when it is told that the input is whole.
    const { client, parsed: read } = call.part.notes ?? {};
    if (isNew && client && (ending || read?.invalid)) {
      this.emit("tool-input-start", aboutCall(call));
      this.emit("tool-input-delta", { toolCallId, inputTextDelta: JSON.stringify(inputOf(call)) });
    } else if (isNew) this.writeInput(call);
    if (call !== had && call.isOpen) {
      const goesOn = had?.isOpen && startsWith(call.text, had.text);
      const { inputEncoding } = call.part;
      if (!goesOn) this.emit("tool-input-start", { ...aboutCall(call), inputEncoding });
      const inputTextDelta = call.text.slice(goesOn ? had.text.length : 0);
      if (inputTextDelta) this.emit("tool-input-delta", { toolCallId, inputTextDelta });
    }

    // A new input clears the result that the client has.
    const known = had && !isNew ? before?.endings.get(had) : undefined;
    if (!ending || deepEqual(identityOf(ending), identityOf(known))) return;
    const { state, ...outcome } = outcomeOf(ending);
    this.emit(`tool-${state}`, { toolCallId, ...outcome });
  }

  private writeInput(call: CallBlock): void {
    this.emit("tool-input-available", { ...aboutCall(call), input: inputOf(call) });
  }

  /** A new part lands in the client's last step. If that is another reply's, it must not be reset. */
  private noteOtherReply(id: string): void {
    if (this.current !== id) this.current = undefined;
  }

  private endText(id: string): void {
    const { kind, part } = this.open.get(id)!;
    this.open.delete(id);
    const { providerOptions: providerMetadata, notes } = part;
    this.emit(`${kind}-end`, { id, providerMetadata, citations: notes?.citations });
  }

  private endTexts(): void {
    for (const id of this.open.keys()) this.endText(id);
  }

  /** A call inside a `graphTool` may have the id of one outside it, so the input must be the same too. */
  private callFor(question: Question): CallBlock | undefined {
    const { tool, toolCallId, input } = approvalIn(question) ?? {};
    const isAsked = ({ part, name, text }: CallBlock) =>
      part.toolCallId === toolCallId &&
      name === tool &&
      (input === undefined || deepEqual(parsed(text.trim() || "{}"), input));
    return [...this.sent.values()]
      .flatMap((step) => callsIn(step).filter((call) => !step.endings.has(call)))
      .findLast(isAsked);
  }

  private ask(frame: Frame): void {
    const questions = frame.interrupts.filter(({ id }) => !this.asked.has(id));
    const forClient = clientCallsIn(frame);
    let hasOwnStep = false;
    // A call inside a `graphTool` is in no message. It gets a step apart from the outer call,
    // since the client sends its answers only when no call of the last step is still at work.
    const showInner = (id: string, { tool: toolName, input = {} }: CallQuestion) => {
      if (!hasOwnStep) this.startStep(id);
      hasOwnStep = true;
      this.emit("tool-input-available", { toolCallId: id, toolName, input });
    };
    const taken = new Set<CallBlock | undefined>();
    for (const question of questions) {
      const { id } = question;
      const own = forClient.find(({ questionId }) => questionId === id);
      if (own) {
        if (!own.isShown) showInner(id, own);
        continue;
      }
      const approval = approvalIn(question);
      if (!approval) {
        this.emit("data-interrupt", { id, data: question });
        continue;
      }
      const found = this.callFor(question);
      const call = taken.has(found) ? undefined : found;
      taken.add(call);
      if (!call) showInner(id, approval);
      this.emit("tool-approval-request", { approvalId: id, toolCallId: call?.id ?? id });
    }
    if (forClient.length > 0)
      this.emit("data-client-calls", { data: forClient.map(shownIdOf), transient: true });
  }

  private finish(frame: Frame, last: Step | undefined): void {
    const { status, error } = frame;
    this.endTexts();
    if (status === "paused") this.ask(frame);
    if (this.current) this.emit("finish-step");
    const given = last?.reply.finish_reason;
    const usual = status === "paused" ? "tool-calls" : "stop";
    const finishReason = FINISH_REASONS.includes(given) ? given : usual;
    if (status === "failed")
      this.chunks.push(errorChunk(error?.code ?? "NODE_FAILED", "The run failed."));
    else if (status === "cancelled") this.emit("abort");
    else this.emit("finish", { finishReason });
  }
}
