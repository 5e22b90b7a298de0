import type { ToolSet, generateText } from "ai";
import type { Values } from "../shared/plain.js";
import type { PartNotes, ReplyPart } from "../state/reply-parts.js";
import { asReplyPart, type Content, type ReplyGatherer } from "./gather-reply.js";
import { toolIn } from "./run-tool.js";
import { errorText, type Sdk } from "./sdk.js";
import { storable } from "./storable.js";

type Result = Pick<Awaited<ReturnType<typeof generateText>>, "response" | "toolCalls">;

/** The SDK is not given all of these, and gives the others no place in a reply. */
const isOurs = ({ type }: { type: string }) =>
  /^(source|tool-result|tool-approval-request)$/.test(type);

/** A finished reply's parts: as the SDK would send them back, with notes for the graph and a page. */
export async function wholeParts(
  sdk: Sdk,
  gatherer: ReplyGatherer,
  { response, toolCalls }: Result,
  tools: ToolSet,
): Promise<ReplyPart[]> {
  const { content, notes } = gatherer;
  const reply = response.messages.find(({ role }) => role === "assistant");
  const sent = ((reply?.content ?? []) as ReplyPart[]).filter((part) => !isOurs(part));
  const callOf = (id: string) => toolCalls.find(({ toolCallId }) => toolCallId === id);

  function ofCall(part: Content & { type: "tool-call" }, given: ReplyPart): ReplyPart {
    const { toolCallId: id, toolName, providerExecuted } = part;
    const tool = toolIn(tools, toolName);
    if (providerExecuted) {
      const isOpen = !content.some((one) => one.type === "tool-result" && one.toolCallId === id);
      const deferred = isOpen && tool?.type === "provider" && tool.supportsDeferredResults;
      return noted(given, { ...notes.get(id), ...(deferred && { deferred }) });
    }
    const { invalid, error } = callOf(id)!;
    const gated = !invalid && tool?.needsApproval;
    const own = {
      ...given,
      text: part.input,
      invalid: invalid ? errorText(sdk, error) : undefined,
    };
    const client = tool && !tool.execute && { client: true };
    return noted(own, { ...notes.get(id), ...(gated && { gated: true }), ...client });
  }

  async function ofResult(part: Content & { type: "tool-result" }): Promise<ReplyPart> {
    const { toolCallId, toolName, result, isError } = part;
    const shown = asReplyPart(part)!;
    const tool = toolIn(tools, toolName);
    if (isError || !tool?.toModelOutput) return shown;
    const input: unknown = callOf(toolCallId)?.input;
    const output = await tool.toModelOutput({ toolCallId, input, output: result });
    return noted({ ...shown, output }, { output: result });
  }

  const parts: ReplyPart[] = [];
  for (const part of content) {
    if (part.type === "tool-result") parts.push(await ofResult(part));
    else if (isOurs(part)) parts.push(asReplyPart(part)!);
    else if (part.type === "tool-call") parts.push(ofCall(part, sent.shift()!));
    else if (part.type === "text" && part.text === "" && !isEmptyText(sent[0]))
      parts.push(noted(asReplyPart(part)!, { unsent: true }));
    else if (part.type === sent[0]?.type) {
      const { citations } = part as Values;
      parts.push(noted(sent.shift()!, citations ? { citations } : {}));
    }
  }
  return storable([...parts, ...gatherer.unfinished()]);
}

const isEmptyText = (part: ReplyPart | undefined) => part?.type === "text" && part.text === "";

const noted = (part: ReplyPart, notes: PartNotes): ReplyPart =>
  Object.keys(notes).length > 0 ? { ...part, notes } : part;
