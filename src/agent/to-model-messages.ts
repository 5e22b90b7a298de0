import type { ModelMessage } from "ai";
import type { ContentPart, Message, ToolCall } from "../state/message.js";
import { checkList } from "./check-list.js";
import { callsOf, nameOf, textOf, type Result } from "../state/read-message.js";
import { withCallsClosed } from "./history.js";
import { partsOf } from "./parts.js";
import { outputOf } from "./tool-output.js";

/**
 * A state's messages as the AI SDK takes them. Reasoning, signatures and provider options are as
 * they came. A call with no result is given one that says so, and a result with no call is left out.
 *
 * @example
 * const { text } = await generateText({ model, messages: toModelMessages(state.messages) });
 */
export function toModelMessages(messages: readonly Message[]): ModelMessage[] {
  checkList("toModelMessages", messages);
  const closed = withCallsClosed(messages);
  return closed.flatMap((message, at): object[] => {
    const { role, content } = message;
    if (role === "tool") return [];
    const options = optionsOf(message);
    if (role === "user") {
      const parts = Array.isArray(content) ? content.map(asUserPart) : textOf(message);
      return [{ role, content: parts, ...options }];
    }
    if (role !== "assistant") return [{ role: "system", content: textOf(message), ...options }];

    const calls = callsOf(message);
    const results = closed.slice(at + 1, at + 1 + calls.length) as Result[];
    const inputs = new Map<ToolCall, unknown>();
    for (const [index, { approved_input }] of results.entries()) {
      if (approved_input !== undefined) inputs.set(calls[index]!, approved_input);
    }
    const parts = partsOf(message, inputs);
    // Providers refuse an empty reply.
    if (parts.length === 0) return [];
    const reply = { role, content: parts, ...options };
    const resultParts = results.map((result, index) => ({
      type: "tool-result",
      toolCallId: result.tool_call_id,
      toolName: nameOf(calls[index]!),
      output: outputOf(result),
      ...optionsOf(result),
    }));
    return calls.length > 0 ? [reply, { role: "tool", content: resultParts }] : [reply];
  }) as ModelMessage[];
}

const optionsOf = ({ provider_options }: Message) =>
  provider_options ? { providerOptions: provider_options } : {};

const mediaTypeIn = (url = ""): string | undefined => /^data:([^;,]+)/.exec(url)?.[1];

/** The parts of a chat completions API become the SDK's. The SDK's own pass as they are. */
function asUserPart(part: ContentPart): object {
  if (part.type === "image_url") {
    const { url, detail } = part.image_url as { url: string; detail?: string };
    const options = detail && { providerOptions: { openai: { imageDetail: detail } } };
    return { type: "file", data: url, mediaType: mediaTypeIn(url) ?? "image/*", ...options };
  }
  if (part.type === "input_audio") {
    const { data, format } = part.input_audio as { data: string; format: string };
    return { type: "file", data, mediaType: `audio/${format === "mp3" ? "mpeg" : format}` };
  }
  if (part.type !== "file" || !part.file) return part;
  const { file_data, file_id, filename } = part.file as Record<string, string | undefined>;
  const mediaType = mediaTypeIn(file_data) ?? "application/pdf";
  return { type: "file", data: file_data ?? file_id, mediaType, ...(filename && { filename }) };
}
