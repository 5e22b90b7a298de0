// A model writes a workflow from a registry of steps, is told its defects, and mends them.
// The model here is scripted. Any of the AI SDK's will do in its place.
import { Output, generateText, jsonSchema, type LanguageModel, type ModelMessage } from "ai";
import { GraphError, append, defineState, type StepFunction } from "rxfabric";
import { graphSchema, loadGraph } from "rxfabric/json";
import { scriptedModel } from "rxfabric/testing";
import * as z from "zod";

const Article = defineState({ topic: z.string(), notes: append(z.string()) });
type Step = StepFunction<typeof Article>;

const search: Step = ({ topic }) => ({ notes: [`Three sources on ${topic}`] });
const askExpert: Step = ({ topic }) => ({ notes: [`An expert's view of ${topic}`] });
const summarise: Step = ({ notes }) => ({ notes: [`A summary of ${notes.length} notes`] });

const registry = { states: { Article }, functions: { search, askExpert, summarise } };

const MOST_TRIES = 3;

async function writeGraph(model: LanguageModel, task: string) {
  const output = Output.object({ schema: jsonSchema(graphSchema(registry, { strict: true })) });
  const messages: ModelMessage[] = [{ role: "user", content: task }];
  for (let tries = 1; ; tries++) {
    const reply = await generateText({ model, messages, output });
    try {
      return loadGraph(reply.output, registry);
    } catch (error) {
      if (!(error instanceof GraphError) || tries === MOST_TRIES) throw error;
      console.log(error.message);
      messages.push(...reply.response.messages, { role: "user", content: error.message });
    }
  }
}

const edges = (...pairs: string[]) =>
  pairs.map((pair) => ({ source: pair.split(">")[0], target: pair.split(">")[1] }));
const draft = {
  state: "Article",
  nodes: [
    { name: "search", function: "search" },
    { name: "expert", function: "askExpert" },
    { name: "summary", function: "summarise", actionMode: "all" },
  ],
  edges: edges("start>search", "search>summary", "expert>sumary"),
};
const mended = {
  ...draft,
  edges: edges("start>search", "start>expert", "search>summary", "expert>summary"),
};

export const model = scriptedModel(JSON.stringify(draft), JSON.stringify(mended));
export const graph = await writeGraph(model, "Search and ask an expert side by side. Then sum up.");

console.log((await graph.run({ topic: "tides" })).notes.join("\n"));
