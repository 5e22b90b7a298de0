import { onTestFinished } from "vitest";
import { startProvider } from "./provider-server.js";

export const PROVIDERS = ["openai-compatible", "anthropic", "openai"];

export const call = (name, input = {}, id = `call_${name}`) => ({ id, name, input });

/** The tool results of a request in any of the protocols, as `[id, content]`. */
export const resultsIn = ({ messages, input = messages }) =>
  input.flatMap(({ role, type, content, tool_call_id, call_id, output }) => {
    if (role === "tool") return [[tool_call_id, content]];
    if (type === "function_call_output") return [[call_id, output]];
    const blocks = Array.isArray(content) ? content : [];
    return blocks
      .filter(({ type }) => type === "tool_result")
      .map((block) => [block.tool_use_id, block.content]);
  });

/** A real provider package, which speaks to a local server. */
export async function openProvider(packages, name, replies) {
  const server = await startProvider(replies);
  const options = { baseURL: server.baseURL, apiKey: "none" };
  const [create, modelId] = {
    "openai-compatible": [
      () => packages.createOpenAICompatible({ name: "local", includeUsage: true, ...options }),
      "small",
    ],
    anthropic: [() => packages.createAnthropic(options), "claude-sonnet-4-5"],
    openai: [() => packages.createOpenAI(options), "gpt-4.1"],
  }[name];
  const provider = create();
  return { ...server, provider, model: provider(modelId) };
}

/** Gives the function that opens a provider for one test. */
export const serving =
  (packages) =>
  async (name, ...replies) => {
    const opened = await openProvider(packages, name, replies);
    onTestFinished(opened.close);
    return opened;
  };
