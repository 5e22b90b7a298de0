// A tool's result in the AI SDK's form and in a chat message's, both ways.
import type { ToolResultPart } from "ai";
import type { ContentPart } from "../state/message.js";
import { textOf, type Result } from "../state/read-message.js";

export type ToolOutput = ToolResultPart["output"];

export const DENIED = "The call was not approved.";

export function outputAsKeys(output: ToolOutput) {
  const { providerOptions } = output as { providerOptions?: object };
  return {
    content: contentOf(output),
    output_type: output.type,
    ...(providerOptions && { output_options: providerOptions }),
  };
}

function contentOf(output: ToolOutput): string | readonly ContentPart[] {
  if (output.type === "execution-denied") return output.reason ?? DENIED;
  const isJson = output.type === "json" || output.type === "error-json";
  return isJson ? JSON.stringify(output.value ?? null) : (output.value as string | ContentPart[]);
}

export function toolOutputOf(result: Result): ToolOutput {
  const { output_options: providerOptions } = result;
  return { ...bareOutputOf(result), ...(providerOptions ? { providerOptions } : {}) } as ToolOutput;
}

function bareOutputOf(result: Result): object {
  const { content, output_type: type } = result;
  if (Array.isArray(content)) return { type: "content", value: content.map(asOutputPart) };
  const text = textOf(result);
  if (type === "execution-denied") return text === DENIED ? { type } : { type, reason: text };
  if (type === "json" || type === "error-json") {
    try {
      return { type, value: JSON.parse(text) as unknown };
    } catch {
      // It has been edited or shortened since, and goes as text.
    }
  }
  return {
    type: type === "error-text" || type === "error-json" ? "error-text" : "text",
    value: text,
  };
}

function asOutputPart(part: ContentPart): object {
  const { type: kind, url: address } = Object(part.data) as { type?: string; url?: string };
  // `ai` 7 wants the URL itself, of which the state has the text.
  if (kind === "url")
    return { ...part, data: { ...(part.data as object), url: new URL(address!) } };
  if (part.type !== "image_url") return part;
  const { url } = part.image_url as { url: string };
  const [, mediaType, data] = /^data:([^;,]+);base64,(.*)$/s.exec(url) ?? [];
  return data ? { type: "image-data", mediaType, data } : { type: "image-url", url };
}
