import type { RecordedStep, RecordedWrite, Recording } from "../../durable/read/recording.js";
import type { StepView } from "../../engine/index.js";
import { isPlainObject, type Values } from "../../shared/plain.js";
import { isSettled, resultKeys, tasksOf } from "../../state/call-results.js";
import { isDirective } from "../../state/directives.js";
import type { Message } from "../../state/message.js";
import { argumentsOf, callsOf, type Reply, type Result } from "../../state/read-message.js";
import { outlineOfCall } from "../../state/reply-parts.js";

const CALL_NODES = ["tool", "approval"];

/** Whether this is a node of an agent that has one step for each tool call. */
export const isCallNode = ({ plan, node }: Pick<StepView, "plan" | "node">): boolean =>
  CALL_NODES.includes(node.name) &&
  ["toolCall", "agentTurn", "messages"].every((name) => plan.shape.byName.has(name));

/** The call that a step is about. */
interface Call {
  readonly reply: Reply;
  readonly index: number;
  readonly result: Result | undefined;
}

/** An agent's recorded steps for tool calls, looked up by the tool and its arguments. */
export class ToolCalls {
  /** The steps that nothing has matched yet, by their node and call. */
  private readonly open = new Map<string, Set<RecordedStep>>();
  /** The steps that wrote no result, and so do not say what their call was. */
  private readonly withoutResult = new Set<RecordedStep>();
  private readonly made = new Set<string>();
  private readonly matches = new WeakMap<StepView, RecordedStep | undefined>();

  constructor({ from, input, updates, steps }: Recording, current: Iterable<RecordedStep>) {
    const calls = new Map<string, Omit<Call, "result">>();
    const writes = [...updates, ...steps.flatMap(({ writes }) => writes)];
    for (const reply of [from, input, ...writes.map(({ delta }) => delta)].flatMap(messagesIn)) {
      if (reply.role !== "assistant") continue;
      for (const [index, task] of tasksOf(reply).entries()) {
        calls.set(resultKeys(reply, task, index).msg_id, { reply, index });
        this.made.add(callText({ reply, index }));
      }
    }
    for (const step of current) {
      if (!CALL_NODES.includes(step.node) || step.caller) continue;
      const result = step.writes.flatMap(({ delta }) => messagesIn(delta)).findLast(isResult);
      const call = result && calls.get(result.msg_id);
      if (!call) this.withoutResult.add(step);
      else {
        const key = keyOf(step.path, step.node, { ...call, result });
        this.open.set(key, (this.open.get(key) ?? new Set()).add(step));
      }
    }
  }

  /** Each recorded step answers one call. `inPlace` is the one that stood where this step does. */
  match(step: StepView, inPlace: RecordedStep | undefined): RecordedStep | undefined {
    if (!this.matches.has(step)) this.matches.set(step, this.take(step, inPlace));
    return this.matches.get(step);
  }

  private take(step: StepView, inPlace: RecordedStep | undefined): RecordedStep | undefined {
    const call = callAt(step);
    const withoutResult = inPlace && this.withoutResult.has(inPlace) ? inPlace : undefined;
    // A call that was refused, or has been removed, has a step that does nothing.
    if (!call || isSettled(call.result))
      return withoutResult ?? [...this.withoutResult].find(({ status }) => status === "done");
    const same = this.open.get(keyOf(step.path, step.node.name, call));
    const found = inPlace && same?.has(inPlace) ? inPlace : same?.values().next().value;
    if (found) {
      same!.delete(found);
      return found;
    }
    // The same call may have been made then, and have failed or been stopped before its result.
    const wasStopped = withoutResult?.status !== "done" && this.made.has(callText(call));
    return wasStopped ? withoutResult : undefined;
  }
}

/** The same writes, with their result tied to the call that the step is about. */
export function forPresentCall(
  step: StepView,
  writes: readonly RecordedWrite[],
): readonly RecordedWrite[] {
  const call = isCallNode(step) && callAt(step);
  if (!call) return writes;
  const task = tasksOf(call.reply)[call.index]!;
  const provider_options = outlineOfCall(call.reply, task.id)?.providerOptions;
  const keys = resultKeys(call.reply, task, call.index);
  const tied = (message: Message) =>
    !isResult(message) || (message.msg_id === keys.msg_id && message.tool_call_id === task.id)
      ? message
      : {
          ...message,
          ...keys,
          ...(message.provider_options !== undefined && { provider_options }),
          ...(task.approvalId && {
            approval: { ...(message.approval as object), id: task.approvalId },
          }),
        };
  return writes.map((write) => {
    const messages = messagesIn(write.delta);
    if (!messages.some(isResult)) return write;
    return { ...write, delta: { ...write.delta, messages: messages.map(tied) } };
  });
}

/** What to say of a step for which there is no recorded one. */
export function lackText(step: StepView): string {
  const call = isCallNode(step) && callAt(step);
  return `takes a step${call ? ` for ${callText(call).slice(0, 200)}` : ""} that the recording lacks`;
}

function callAt({ arrival: { state } }: StepView): Call | undefined {
  const { index, id } = Object(state.toolCall) as { index: number; id: string };
  const messages = state.messages as readonly Message[];
  const reply = messages.findLast(
    (message): message is Reply =>
      message.role === "assistant" && tasksOf(message)[index]?.id === id,
  );
  if (!reply || id === undefined) return undefined;
  const { msg_id } = resultKeys(reply, tasksOf(reply)[index]!, index);
  const found = messages.findLast((message) => message === reply || message.msg_id === msg_id);
  return { reply, index, result: found && isResult(found) ? found : undefined };
}

/** A tool runs with the arguments that its approver gave, if any. */
const keyOf = (path: readonly string[], node: string, call: Call): string =>
  sortedJson([path, node, callText(call), node === "tool" && call.result?.approved_input]);

function callText({ reply, index }: Omit<Call, "result">): string {
  const { id, name } = tasksOf(reply)[index]!;
  const call = callsOf(reply)[index];
  const text = call ? argumentsOf(call) : JSON.stringify(outlineOfCall(reply, id)?.input ?? {});
  try {
    return `${name}(${sortedJson(JSON.parse(text.trim() || "{}"))})`;
  } catch {
    return `${name}(${text})`;
  }
}

const sortedJson = (root: unknown): string =>
  JSON.stringify(root, (_key, value: unknown) =>
    isPlainObject(value)
      ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
      : value,
  );

const isResult = (message: Message): message is Result => message.role === "tool";

function messagesIn({ messages }: Values): Message[] {
  const isReplace = isDirective(messages) && messages.directive === "replace";
  return [isReplace ? messages.value : messages].flat().filter(isPlainObject) as Message[];
}
