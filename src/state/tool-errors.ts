import { GraphError } from "../shared/graph-error.js";
import { messageOf } from "../shared/wording.js";
import { isFailure } from "./call-results.js";
import type { Message } from "./message.js";
import { textOf, type Reply, type Result } from "./read-message.js";
import { outlineIn, type ReplyPart } from "./reply-parts.js";

const FAILED = "The tool failed.";
const STOPPED_AT_WORK = "The turn was stopped while this call was at work.";

const isError = ({ output }: ReplyPart) => String(Object(output).type).startsWith("error");

/**
 * Gives a message as a client may read it. A tool's error is written for the model, and may hold
 * anything that the server knows, such as a database's address with its password.
 */
export function withoutToolErrors(
  toolError: ((message: string, about: { tool: string }) => unknown) | undefined,
  report: (error: GraphError) => void,
): (message: Message) => Message {
  /** Each message is converted once, since a new object would count as a change. */
  const known = new WeakMap<object, object>();
  const convertOnce = <T extends object>(given: T, make: (given: T) => T): T => {
    if (!known.has(given)) known.set(given, make(given));
    return known.get(given) as T;
  };

  function textFor(message: string, tool: unknown): string {
    try {
      const text: unknown = toolError?.(message, { tool: String(tool ?? "") });
      return typeof text === "string" ? text : FAILED;
    } catch (cause) {
      const why = `serve(): toolError threw, so a client was told only of a failure: ${messageOf(cause)}`;
      report(new GraphError("INVALID_OPTION", why, { cause }));
      return FAILED;
    }
  }

  function ofResult(result: Result): Result {
    const { output_options, page_output, error_message = textOf(result), ...rest } = result;
    const content = textFor(String(error_message), result.tool_name);
    return { ...rest, output_type: "error-text", content } as Result;
  }

  function ofPart(part: ReplyPart): ReplyPart {
    const { parsed } = part.notes ?? {};
    if (parsed?.invalid)
      return { ...part, notes: { ...part.notes, parsed: { ...parsed, invalid: FAILED } } };
    if (!isError(part)) return part;
    const { value } = part.output as { value: unknown };
    const message = typeof value === "string" ? value : JSON.stringify(value);
    return { ...part, output: { type: "error-text", value: textFor(message, part.toolName) } };
  }

  function ofReply(reply: Reply): Reply {
    const { provider_metadata, compaction, ...rest } = reply;
    const parts = reply.model_parts
      ? outlineIn(reply).map((part) => convertOnce(part, ofPart))
      : undefined;
    return { ...rest, ...(parts && { model_parts: parts }) } as Reply;
  }

  return (message) => {
    // The report of stopped work quotes the errors of a called graph's tools.
    if (message.role === "tool" && message.outcome === "stopped")
      return convertOnce(message, (result) => ({ ...result, content: STOPPED_AT_WORK }));
    // With any other `outcome` the text is the agent's, and not the tool's.
    if (message.role === "tool")
      return isFailure(message) && !message.outcome ? convertOnce(message, ofResult) : message;
    const hasMore =
      message.role === "assistant" &&
      (message.model_parts || message.provider_metadata || message.compaction);
    return hasMore ? convertOnce(message, ofReply) : message;
  };
}
