// The server has the history, so a chat posts only its new message, or its answers.
import type { UIMessage } from "ai";

type Part = Readonly<Record<string, unknown>>;

const hasResult = ({ state }: Part) => state === "output-available" || state === "output-error";

/** The parts with a result for one of these calls. Some providers use the same ids in every reply. */
export function resultsFor(reply: UIMessage, callIds: readonly string[]): Part[] {
  const parts: readonly Part[] = reply.parts;
  return callIds.flatMap((id) => {
    const part = parts.findLast(({ toolCallId }) => toolCallId === id);
    return part && hasResult(part) ? [part] : [];
  });
}

/** Of a reply the server reads the calls' ids, approvals, and the results that it has `awaited`, if those are known. */
export function whatIsNew(
  messages: readonly UIMessage[],
  awaited?: readonly string[],
): UIMessage[] {
  const last = messages.at(-1);
  if (last?.role !== "assistant") return messages.slice(-1);
  const wanted = awaited && resultsFor(last, awaited);
  const parts = last.parts.map((part: Part) => {
    const { type, toolCallId, state, approval, output, errorText } = part;
    if (!hasResult(part)) return { type, toolCallId, state, approval };
    const isWanted = wanted?.includes(part) ?? true;
    return { type, toolCallId, ...(isWanted && { state, output, errorText }) };
  });
  return [{ id: last.id, role: last.role, parts } as UIMessage];
}
