// What models have reported of their calls.
import type { RecordedStep, Recording } from "rxfabric/durable";
import { allEntries, type RunRepository } from "../../durable/journal/run-repository.js";
import type { Values } from "../../shared/plain.js";
import type { Tokens } from "../protocol/values.js";
import { messagesIn, messagesOf } from "./agents.js";
import { lineageOf } from "./lineage.js";

/** By `stepId`, the calls with which it summarised its history. They are in no reply. */
export type Summaries = ReadonlyMap<string, readonly Tokens[]>;

export function sumOf(all: Iterable<Tokens | undefined>): Tokens | undefined {
  let sum: Tokens | undefined;
  for (const tokens of all) {
    if (!tokens) continue;
    sum = {
      calls: tokens.calls + (sum?.calls ?? 0),
      input: tokens.input + (sum?.input ?? 0),
      output: tokens.output + (sum?.output ?? 0),
      cached: tokens.cached + (sum?.cached ?? 0),
    };
  }
  return sum;
}

const countOf = (...candidates: unknown[]) =>
  candidates.find((count): count is number => typeof count === "number");

/** By the AI SDK's names, or by those of a provider, as a node of the user's own may have stored them. */
function tokensIn(usage: unknown): Tokens | undefined {
  const given = Object(usage) as Values;
  const input = countOf(given.inputTokens, given.prompt_tokens, given.input_tokens);
  const output = countOf(given.outputTokens, given.completion_tokens, given.output_tokens);
  if (input === undefined && output === undefined) return undefined;
  const cached = countOf((Object(given.inputTokenDetails) as Values).cacheReadTokens);
  return { calls: 1, input: input ?? 0, output: output ?? 0, cached: cached ?? 0 };
}

/** The tokens of each step's replies. A reply that is written again, as by the caller of its graph, counts once. */
function repliesIn({ steps, from, input }: Recording): Map<RecordedStep, Tokens> {
  const counted = new Set([from, input].flatMap(messagesIn).map(({ msg_id }) => msg_id));
  const byStep = new Map<RecordedStep, Tokens>();
  const endOf = ({ endedAt = Infinity }: RecordedStep) => endedAt;
  const innerFirst = (a: RecordedStep, b: RecordedStep) =>
    endOf(a) - endOf(b) || b.path.length - a.path.length;
  for (const step of steps.toSorted(innerFirst)) {
    const own = messagesOf(step).map(({ msg_id, usage }) => {
      const tokens = counted.has(msg_id) ? undefined : tokensIn(usage);
      if (tokens) counted.add(msg_id);
      return tokens;
    });
    const sum = sumOf(own);
    if (sum) byStep.set(step, sum);
  }
  return byStep;
}

/** It reads the journal only if a step may have made a summary. */
export async function summariesIn(repository: RunRepository, run: Recording): Promise<Summaries> {
  const summaries = new Map<string, Tokens[]>();
  const mayHave = (step: RecordedStep) =>
    step.node === "model" &&
    (step.status !== "done" || messagesOf(step).some(({ compaction }) => compaction));
  if (!run.steps.some(mayHave)) return summaries;
  for (const entry of await allEntries(await repository.load(run.runId))) {
    if (entry.type !== "once" || !entry.key.startsWith("summary ") || !("value" in entry)) continue;
    const tokens = tokensIn((Object(entry.value) as Values).usage);
    if (tokens) summaries.set(entry.step, [...(summaries.get(entry.step) ?? []), tokens]);
  }
  return summaries;
}

export function tokenUsageOf(recording: Recording, summaries: Summaries) {
  const replies = repliesIn(recording);
  // A summary is made once, however often its step runs.
  const lastTries = new Map(recording.steps.map((step) => [step.stepId, step]));
  const tokensOf = (step: RecordedStep) =>
    sumOf([
      replies.get(step),
      ...((lastTries.get(step.stepId) === step && summaries.get(step.stepId)) || []),
    ]);
  const { isCopied } = lineageOf(recording);
  // The steps that a fork has copied cost it nothing.
  const total = sumOf(recording.steps.filter((step) => !isCopied(step)).map(tokensOf));
  return { replies, summaries, tokensOf, total };
}
