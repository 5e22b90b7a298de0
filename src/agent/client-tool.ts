// A tool without `execute` runs in the client: its call is a question, whose answer is the result.
import type { Tool } from "ai";
import { hasAsked } from "../engine/index.js";
import type { Values } from "../shared/plain.js";
import { messageOf, quote } from "../shared/wording.js";
import { clientCallIn, isUnanswered, type CallQuestion } from "../state/call-questions.js";
import { standIn, type Task } from "../state/call-results.js";
import { resultOf, validate } from "./run-tool.js";
import { loadSdk } from "./sdk.js";
import type { Ctx } from "./setup.js";
import { failed, type PreparedCall, type StepCall } from "./step-call.js";

const UNANSWERED = "The user sent a new message, and this call was left unanswered.";

export const hasAskedClient = (ctx: Ctx, { id }: Task): boolean =>
  hasAsked(ctx, (asked) => clientCallIn(asked)?.toolCallId === id);

export async function askClient(ctx: Ctx, { task }: StepCall, call: PreparedCall): Promise<Values> {
  const { id: toolCallId, name } = task;
  const { tool, input, written } = call;
  const question: CallQuestion = { tool: name, input: written, toolCallId, runsIn: "client" };
  const answer = await ctx.interrupt(question, { key: name });
  if (isUnanswered(answer)) return standIn("unanswered", UNANSWERED);
  try {
    const output = await checked(tool, answer);
    return await resultOf(tool, { toolCallId, input, output }, name);
  } catch (error) {
    // Whatever a client sends, it does not fail the run.
    return failed(`The client's result for ${quote(name)} is invalid: ${messageOf(error)}`);
  }
}

async function checked({ outputSchema }: Tool, answer: unknown): Promise<unknown> {
  const { isError, content } = Object(answer) as Values;
  const hasFailed = isError === true && Array.isArray(content);
  return outputSchema && !hasFailed ? validate(await loadSdk(), outputSchema, answer) : answer;
}
