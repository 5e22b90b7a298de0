// A turn as the AI SDK's user interfaces show it: a step for each reply, with its calls' results.
import type { Values } from "../../shared/plain.js";
import { STOPPED, isFailure } from "../../state/call-results.js";
import type { Message } from "../../state/message.js";
import { textOf, type Reply, type Result } from "../../state/read-message.js";
import { blocksOf, outcomeIn, parsed } from "../conversation/blocks.js";
import type { Block, CallBlock, ResultBlock } from "../conversation/blocks.js";

/** What has become of a call: a tool's message, a provider's result, or a stop while the provider had it. */
export type Ending = Result | ResultBlock | "stopped";

export interface Step {
  readonly reply: Reply;
  readonly blocks: readonly Block[];
  readonly endings: Map<CallBlock, Ending>;
}

export const callsIn = ({ blocks }: Step) => blocks.filter((block) => block.kind === "call");

export function stepsOf(messages: readonly Message[], isOver: boolean): Step[] {
  const steps: Step[] = [];
  // Some providers use the same ids in every reply, so a result belongs to the latest such call.
  const end = (id: unknown, ending: Ending) => {
    const isOwner = ({ part }: CallBlock) => part.toolCallId === id;
    const step = steps.findLast((one) => callsIn(one).some(isOwner));
    const owners = step ? callsIn(step).filter(isOwner) : [];
    const owner = owners.find((call) => !step!.endings.has(call)) ?? owners.at(-1);
    if (owner) step!.endings.set(owner, ending);
  };
  for (const message of messages) {
    if (message.role === "assistant") {
      const blocks = blocksOf(message);
      steps.push({ reply: message, blocks, endings: new Map() });
      for (const block of blocks) if (block.kind === "result") end(block.part.toolCallId, block);
    } else if (message.role === "tool" && !Object(message.approval).approved)
      end(message.tool_call_id, message);
  }
  if (!isOver) return steps;
  for (const step of steps) {
    for (const call of callsIn(step))
      if (call.part.notes?.deferred && !step.endings.has(call)) step.endings.set(call, "stopped");
  }
  return steps;
}

const isBlock = (ending: Result | ResultBlock): ending is ResultBlock => !("role" in ending);

/** The same for as long as an ending says the same. */
export const identityOf = (ending: Ending | undefined): unknown =>
  typeof ending === "object" && isBlock(ending) ? ending.part : ending;

export interface Outcome {
  readonly state: "output-available" | "output-error" | "output-denied";
  readonly output?: unknown;
  readonly errorText?: string;
  readonly preliminary?: boolean | undefined;
  readonly providerMetadata?: unknown;
}

export function outcomeOf(ending: Ending): Outcome {
  if (ending === "stopped") return { state: "output-error", errorText: STOPPED };
  if (isBlock(ending)) {
    const { providerOptions: providerMetadata, notes } = ending.part;
    const outcome = outcomeIn(ending);
    return "output" in outcome
      ? { state: "output-available", ...outcome, preliminary: notes?.preliminary, providerMetadata }
      : { state: "output-error", ...outcome, providerMetadata };
  }
  const { output_type, provider_options: providerMetadata } = ending;
  if (output_type === "execution-denied") return { state: "output-denied" };
  if (isFailure(ending))
    return { state: "output-error", errorText: textOf(ending), providerMetadata };
  return { state: "output-available", output: outputOf(ending), providerMetadata };
}

function outputOf(result: Result): unknown {
  const { page_output, content, output_type } = result;
  if (typeof page_output === "string") return parsed(page_output);
  if (Array.isArray(content)) return content;
  return output_type === "json" ? parsed(textOf(result)) : textOf(result);
}

/** What a client is told of a call beside its input: `dynamic`, `title` and the like. */
export const aboutCall = ({ id, name, part }: CallBlock): Values => ({
  toolCallId: id,
  toolName: name,
  providerExecuted: part.providerExecuted,
  providerMetadata: part.providerOptions,
  ...part.notes?.tool,
});
