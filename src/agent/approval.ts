import type { Tool } from "ai";
import * as z from "zod/mini";
import { isSchema } from "../state/fields.js";
import { safeParse } from "../state/schema.js";
import type { Ctx } from "./setup.js";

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

const Answer = z.object({
  approved: z.boolean(),
  reason: z.optional(z.string()),
  input: z.optional(z.unknown()),
});

/** An answer whose `input` the tool would refuse is itself refused, so that it can be corrected. */
export function askApproval(ctx: Ctx, request: ApprovalRequest, tool: Tool): Promise<Approval> {
  const schema = Answer.check(({ value: { approved, input }, issues }) => {
    if (!approved || input === undefined) return;
    for (const { message, path } of faultsIn(input, tool)) {
      issues.push({ code: "custom", message, path: ["input", ...path], input });
    }
  });
  return ctx.interrupt(request, { key: request.tool, schema });
}

/** Only a synchronous zod schema can tell at once. Any other has its say before the tool runs. */
function faultsIn(input: unknown, { inputSchema }: Tool) {
  try {
    return (isSchema(inputSchema) && safeParse(inputSchema, input).error?.issues) || [];
  } catch {
    return [];
  }
}
