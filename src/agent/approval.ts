import type { Tool } from "ai";
import * as z from "zod/mini";
import { hasAsked } from "../engine/index.js";
import type { Values } from "../shared/plain.js";
import { withReuse } from "../shared/role.js";
import { approvalIn } from "../state/call-questions.js";
import { isSettled, type Task } from "../state/call-results.js";
import { outlineOfCall } from "../state/reply-parts.js";
import { isSchema, safeParse } from "../state/schema.js";
import { kindOf } from "./run-tool.js";
import type { Ctx, Setup, State } from "./setup.js";
import { callOf, prepareCall, type PreparedCall, type StepCall } from "./step-call.js";
import { DENIED } from "./tool-output.js";

/** The question that a tool with `needsApproval` asks. Its key is the tool's name. */
export interface ApprovalRequest {
  readonly tool: string;
  /** The arguments, as the model wrote them. */
  readonly input: unknown;
  readonly toolCallId: string;
}

/** The answer to an `ApprovalRequest`. */
export interface Approval {
  readonly approved: boolean;
  /** What the model is told of a refusal. */
  readonly reason?: string | undefined;
  /** Arguments to run the tool with, in place of the model's. */
  readonly input?: unknown;
}

const Answer = z.looseObject({
  approved: z.boolean(),
  reason: z.optional(z.string()),
  input: z.optional(z.unknown()),
});

/**
 * The node `approval`. It is a step of its own, so that the state itself says whether a call may have
 * started: it writes the refusal, or a `pending` result, which the node `tool` then replaces.
 */
export function approvalNode(setup: Setup) {
  const node = async (state: State, ctx: Ctx): Promise<Values | undefined> => {
    const call = callOf(state);
    if (!call || isSettled(call.result)) return undefined;
    const result = call.task.approvalId ? forProvider(call, ctx) : forTool(setup, state, ctx, call);
    return { messages: { ...call.keys, ...(await result) } };
  };
  return withReuse({ allows: () => false, adapt: () => undefined }, node);
}

async function forTool(setup: Setup, state: State, ctx: Ctx, call: StepCall): Promise<Values> {
  const prepared = await prepareCall(setup, state, ctx, call);
  if ("refusal" in prepared) return prepared.refusal;
  const answer = await approvalOf(call, prepared, ctx);
  if (answer && !answer.approved) return denied(answer);
  return {
    content: "The call is approved, and has no result yet.",
    pending: true,
    ...(answer?.input !== undefined && { approved_input: answer.input }),
    ...(answer && kindOf(prepared.tool) === "stepTool" && { approved_with: answer }),
  };
}

async function forProvider({ reply, task }: StepCall, ctx: Ctx): Promise<Values> {
  const { input } = outlineOfCall(reply, task.id)!;
  const answer = await ask(ctx, { tool: task.name, input, toolCallId: task.id }, () => [
    { message: "The provider runs this call, so its input cannot be changed", path: [] },
  ]);
  const { approved, reason } = answer;
  const approval = { id: task.approvalId, approved, ...(reason && { reason }) };
  return { ...(approved ? { content: "The call is approved." } : denied(answer)), approval };
}

export const denied = ({ reason }: Approval): Values => ({
  output_type: "execution-denied",
  content: reason || DENIED,
});

/** A `stepTool` may put questions of its own in the same step. */
export const hasAskedApproval = (ctx: Ctx, { id, name }: Task): boolean =>
  hasAsked(ctx, (asked) => asked.key === name && approvalIn(asked)?.toolCallId === id);

/** Asks, if the tool needs that. A question that has been put stands, whatever the code says by now. */
export async function approvalOf(
  { task }: StepCall,
  { tool, input, written, options }: PreparedCall,
  ctx: Ctx,
): Promise<Approval | undefined> {
  const { needsApproval } = tool;
  const mustAsk =
    hasAskedApproval(ctx, task) ||
    (typeof needsApproval === "function" ? await needsApproval(input, options) : needsApproval);
  if (!mustAsk) return undefined;
  const request = { tool: task.name, input: written, toolCallId: task.id };
  return ask(ctx, request, (edited) => issuesIn(edited, tool));
}

type Issues = readonly { readonly message: string; readonly path: readonly PropertyKey[] }[];

/** An answer whose `input` the tool would refuse is itself refused, so that it can be corrected. */
function ask(
  ctx: Ctx,
  request: ApprovalRequest,
  check: (input: unknown) => Issues,
): Promise<Approval> {
  const schema = Answer.check(({ value: { approved, input }, issues }) => {
    if (!approved || input === undefined) return;
    for (const { message, path } of check(input)) {
      issues.push({ code: "custom", message, path: ["input", ...path], input });
    }
  });
  return ctx.interrupt(request, { key: request.tool, schema });
}

/** Only a synchronous zod schema can tell at once. Any other has its say before the tool runs. */
function issuesIn(input: unknown, { inputSchema }: Tool) {
  try {
    return (isSchema(inputSchema) && safeParse(inputSchema, input).error?.issues) || [];
  } catch {
    return [];
  }
}
