// The assistant's two models. Without a key, both follow this script.
import { realModels } from "../shared/models.js";
import { callsIn, resultsIn, saidIn, scripted, sinceAnswer } from "../shared/scripted.js";
import type { Prompt, Reply } from "../shared/scripted.js";
import { NOTES, topicsIn } from "./sources.js";

const listOf = (items: string[]) => new Intl.ListFormat("en-GB").format(items);

/** The topics that the user wants, after all their corrections. */
function wantedIn(turn: Prompt): string[] {
  const wanted = new Set<string>();
  for (const sentence of saidIn(turn).flatMap((said) => said.split(/[.;!?]|\b(?=add|but)/i))) {
    const [add = "", ...drop] = sentence.split(/\b(?:leave out|drop|skip|not|instead of)\b/i);
    for (const topic of topicsIn(add)) wanted.add(topic);
    for (const topic of topicsIn(drop.join())) wanted.delete(topic);
  }
  return [...wanted];
}

/** Each call of a tool that has been made or refused, with its result. */
function madeIn(turn: Prompt, tool: string) {
  const results = resultsIn(turn);
  return callsIn(turn).flatMap(({ toolName, toolCallId, input }) => {
    const output = results.find((result) => result.toolCallId === toolCallId)?.output;
    if (toolName !== tool || !output) return [];
    return { ...(input as { topic?: string; title?: string }), output };
  });
}

function lead(prompt: Prompt): Reply {
  const turn = sinceAnswer(prompt);
  const topics = wantedIn(turn);
  if (topics.length === 0)
    return { text: `I follow a script, and know of ${listOf(Object.keys(NOTES))} power.` };

  const researched = madeIn(turn, "research");
  const findingOn = (topic: string) =>
    researched.flatMap((one) =>
      one.topic === topic && one.output.type === "text" ? one.output.value : [],
    )[0];
  const title = `A report on ${listOf(topics)} power`;
  const published = madeIn(turn, "publish").findLast((one) => one.title === title)?.output;
  const todos = [
    ...topics.map((topic) => ({ text: `Research ${topic}`, done: !!findingOn(topic) })),
    { text: "Publish the report", done: published?.type === "text" },
  ];
  const planned = callsIn(turn).findLast(({ toolName }) => toolName === "plan")?.input;
  const isCurrent = JSON.stringify(planned) === JSON.stringify({ todos });
  const plan: NonNullable<Reply["calls"]> = isCurrent ? [] : [["plan", { todos }]];

  const open = topics.filter((topic) => !findingOn(topic));
  if (open.length > 0) {
    const opening = saidIn(turn).length > 1 ? "Understood. I will" : "I will";
    const research = open.map((topic): [string, object] => ["research", { topic }]);
    return {
      text: `${opening} have ${listOf(open)} power looked into.`,
      calls: [...plan, ...research],
    };
  }
  const text = topics.map(findingOn).join("\n\n");
  if (!published)
    return { text: "I have all that I need.", calls: [...plan, ["publish", { title, text }]] };
  if (published.type !== "text") return { text: `I have not published it. Here it is:\n\n${text}` };
  return isCurrent
    ? { text: `I have published the report on ${listOf(topics)} power.` }
    : { calls: plan };
}

function researcher(prompt: Prompt): Reply {
  const found = resultsIn(prompt)[0]?.output;
  if (!found) return { calls: [["search", { query: saidIn(prompt)[0] }]] };
  return { text: found.type === "json" ? (found.value as string[]).join(" ") : "I found nothing." };
}

const script = (prompt: Prompt, tools: string[]) =>
  tools.includes("search") ? researcher(prompt) : lead(prompt);

function unlessOverloaded(prompt: Prompt, tools: string[]): Reply {
  if (/overloaded/i.test(saidIn(sinceAnswer(prompt)).join())) throw new Error("Overloaded.");
  return script(prompt, tools);
}

export const main = realModels[0] ?? scripted("main model", unlessOverloaded);
/** With one key, the same model gets another try. */
export const backup = realModels.at(-1) ?? scripted("backup model", script);
