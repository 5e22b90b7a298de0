// A research assistant: it keeps a to-do list, sends researchers out side by side, and asks before it publishes.
import { tool } from "ai";
import { append, type StepContext } from "rxfabric";
import { agent, graphTool, stepTool, type AgentOptions, type ToolStep } from "rxfabric/agent";
import * as z from "zod";
import { modelTimeout } from "../shared/models.js";
import { BUDGET, account } from "./account.js";
import { backup, main } from "./models.js";
import { sources } from "./sources.js";

type User = { user: string };

const Todos = z.array(z.object({ text: z.string(), done: z.boolean() }));
const Report = z.object({ title: z.string(), text: z.string() });
const fields = { todos: Todos.default([]), reports: append(Report) };
type Step = ToolStep<typeof fields, User>;

/** Each model call, a researcher's too, counts against the user's budget and has a fallback. */
const calls = {
  async model(_: unknown, ctx: StepContext<User>) {
    const { spent } = await ctx.recall(account, ctx.context.user);
    if (spent >= BUDGET) throw new Error("The user's budget is spent.");
    return ctx.attempt === 1 ? main : backup;
  },
  onUsage: ({ totalTokens = 0 }, _: unknown, ctx: StepContext<User>) =>
    ctx.remember(account, ctx.context.user, { spent: totalTokens }),
  retry: { count: 2 },
  timeout: modelTimeout,
} satisfies AgentOptions<User>;

const search = tool({
  description: "Searches notes on sources of energy.",
  inputSchema: z.object({ query: z.string() }),
  execute: ({ query }, { abortSignal }) => sources.search(query, abortSignal),
});

const researcher = agent({
  ...calls,
  system: "Search for your topic, and say in two sentences what you found.",
  tools: { search },
  repeatable: ["search"],
});

const research = graphTool(researcher, {
  description: "Has one topic looked into. Call it for all topics at once.",
  inputSchema: z.object({ topic: z.string() }),
  toInput: ({ topic }) => ({ messages: { role: "user", content: topic } }),
});

const plan = stepTool({
  description: "Replaces the to-do list that the user sees.",
  inputSchema: z.object({ todos: Todos }),
  execute({ todos }, { write }: Step) {
    write({ todos });
    return "Noted.";
  },
});

const publish = stepTool({
  description: "Publishes a report, if the user allows it.",
  inputSchema: Report,
  execute(report, { write, ctx, approval }: Step) {
    if (approval?.always) ctx.remember(account, ctx.context.user, { alwaysPublish: true });
    write({ reports: [report] });
    return "Published.";
  },
  needsApproval: async (_, { ctx }) => !(await ctx.recall(account, ctx.context.user)).alwaysPublish,
});

export default agent({
  ...calls,
  name: "assistant",
  system:
    "You are a research assistant. Plan your work and keep the plan up to date, have each topic " +
    "researched, and publish a short report. Follow the user's corrections. Write plain text.",
  tools: { plan, research, publish },
  repeatable: ["plan", "publish"],
  fields,
});
