import { tool } from "ai";
import { scriptedModel } from "rxfabric/testing";
import type { LanguageModel as LanguageModelOf7 } from "ai-7";
import { expectTypeOf } from "vitest";
import * as z from "zod";
import {
  GraphBuilder,
  appendMessages,
  defineState,
  sum,
  type Message,
  type StepContext,
} from "rxfabric";
import { agent, graphTool, stepTool, team, type ToolStep } from "rxfabric/agent";
import { connect } from "rxfabric/client";
import { durable, memoryStore } from "rxfabric/durable";
import { tracing } from "rxfabric/otel";

const model = "some/model";
const input = { messages: { role: "user", content: "Hi" } } as const;
const weather = tool({ inputSchema: z.object({ city: z.string() }), execute: ({ city }) => city });

const plain = agent({ model, tools: { weather }, settings: { temperature: 0 }, use: [tracing()] });
const answer = await plain.run(input, { use: [tracing()] });
expectTypeOf(answer.output).toEqualTypeOf<string | undefined>();
expectTypeOf(answer.messages).toEqualTypeOf<readonly Message[]>();

const rater = agent({
  model,
  outputSchema: z.object({ stars: z.number() }),
  fields: { plan: z.string(), cost: sum() },
  system: ({ plan }) => plan.toUpperCase(),
  prepare: (messages, { cost }) => messages.slice(-cost),
});
const rated = await rater.run({ ...input, plan: "gold" });
expectTypeOf(rated.output?.stars).toEqualTypeOf<number | undefined>();
// @ts-expect-error no such field
void rater.run({ paln: "gold" });
// @ts-expect-error the model is required
agent({ system: "Be brief." });
// @ts-expect-error the graph does the retrying
agent({ model, settings: { maxRetries: 3 } });

const personal = agent({ model: (_, ctx: StepContext<{ model: string }>) => ctx.context.model });
void personal.run(input, { context: { model } });
// @ts-expect-error its context is required
void personal.run(input);

const rate = graphTool(rater, {
  description: "Rates a text.",
  inputSchema: z.object({ text: z.string() }),
  toInput: ({ text }) => ({ messages: { role: "user", content: text } }),
  toResult: ({ output }) => output?.stars,
});

const desk = team(
  {
    triage: { model, handoffs: ["billing"], system: ({ plan, activeAgent }) => plan + activeAgent },
    billing: { model, tools: { rate, weather } },
  },
  { name: "desk", entry: "triage", fields: { plan: z.string() } },
);
expectTypeOf((await desk.run(input)).activeAgent).toBeString();
// @ts-expect-error no such member
team({ triage: { model, handoffs: ["biling"] }, billing: { model } });
// @ts-expect-error no such member
team({ triage: { model } }, { entry: "billing" });

durable(desk, { store: memoryStore(), use: [tracing()] });
new GraphBuilder(defineState({ messages: appendMessages() }))
  .addNode("desk", desk)
  .build({ use: [tracing()] });

// An agent has no state definition to name, so its client takes the type of the graph.
const remote = connect<typeof plain, "output">("/api").thread("ticket-7");
remote.progress$.subscribe(({ state }) => {
  expectTypeOf(state).toEqualTypeOf<{ readonly output: string | undefined }>();
});
void remote.send(input);
// @ts-expect-error The state has no such field.
void remote.send({ title: "Hi" });

// A scripted model is a model of the SDK's, and `prepare` may add plain messages.
agent({
  model: scriptedModel({ weather: { city: "Oslo" } }, "Mild."),
  prepare: (messages) => [{ role: "system", content: "Be brief." }, ...messages.slice(-3)],
  settings: { timeout: { chunkMs: 5000, toolMs: 1000 } },
});
expectTypeOf(scriptedModel()).toExtend<LanguageModelOf7>();
// @ts-expect-error The SDK would call it before the tools have run.
agent({ model, settings: { onStepFinish() {} } });

const fields = { cost: sum() };
const loose = stepTool({
  inputSchema: z.object({ item: z.string() }),
  needsApproval: (_, { state, ctx }) => state.messages.length > ctx.attempt,
  execute: ({ item }, { write }) => (write({ todos: [item] }), "Added."),
});
const typed = stepTool({
  inputSchema: z.object({ amount: z.number() }),
  execute({ amount }, { state, ctx, write }: ToolStep<typeof fields, { user: string }>) {
    expectTypeOf(state.cost).toEqualTypeOf<number>();
    write({ cost: amount });
    // @ts-expect-error no such field
    write({ cots: amount });
    return ctx.context.user;
  },
  needsApproval: ({ amount }, { state, ctx }) => amount + state.cost > ctx.context.user.length,
});
agent({
  model,
  fields,
  tools: { loose, typed },
  onUsage: ({ totalTokens = 0 }, { cost }) => totalTokens + cost,
});
