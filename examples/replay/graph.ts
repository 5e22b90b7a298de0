// An agent that reads some sources side by side, drafts an answer, and asks before it sends one in doubt.
import { END, GraphBuilder, append, defineState, local, send } from "rxfabric";
import * as z from "zod";

export interface Services {
  model(prompt: string): Promise<string>;
  read(source: string): Promise<string>;
}

export const State = defineState({
  question: z.string(),
  sources: z.array(z.string()),
  source: local(z.string()),
  notes: append(z.string()),
  answer: z.string(),
  verdict: z.string(),
});

/** An answer that rests on fewer notes than `enough` goes to a person first. */
export const researchWith = ({ enough }: { enough: number }) =>
  new GraphBuilder<typeof State, Services>(State)
    .addNode("plan", async ({ question }, { context }) => ({
      sources: (await context.model(`Sources for: ${question}`)).split(" "),
    }))
    .addNode("read", async ({ source }, { context }) => ({ notes: [await context.read(source)] }), {
      retry: { count: 2, delay: 50 },
    })
    .addNode(
      "draft",
      async ({ notes }, { context }) => ({
        answer: await context.model(`Sum up: ${notes.join(" ")}`),
      }),
      { actionMode: "settled" },
    )
    .addNode("review", async ({ answer }, { interrupt }) => ({
      verdict: await interrupt(answer, { key: "review", schema: z.string() }),
    }))
    .addConditionEdge("plan", ({ sources }) => sources.map((source) => send("read", { source })), {
      possibleTargets: ["read"],
    })
    .addEdge("read", "draft")
    .addConditionEdge("draft", ({ notes }) => (notes.length < enough ? "review" : END), {
      possibleTargets: ["review", END],
    })
    .setEntryPoint("plan")
    .build({ name: "research" });

export const research = researchWith({ enough: 3 });
