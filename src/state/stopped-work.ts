// What a model is told of the graphs that its tool had called, when their turn was stopped.
import type { Values } from "../shared/plain.js";
import { finalResult, isSettled, resultKeys, roundsOf, standIn } from "./call-results.js";
import type { Message } from "./message.js";
import { argumentsOf, callsOf, looksLikeMessages, textOf, type Result } from "./read-message.js";

/** A called graph, as far as it had committed. */
export interface StoppedWork {
  readonly toolCallId: string | undefined;
  readonly state: Values;
  /** How many steps each of its nodes had finished. */
  readonly finished: ReadonlyMap<string, number>;
  /** The fields whose values its tool would have given to the model, and that it had written to. */
  readonly told: readonly string[];
  /** The graphs that it was calling in turn. */
  readonly inner: readonly StoppedWork[];
}

/** The texts of one report share this many characters. Each gets at least `MIN_SHARE`, so that none is left out. */
const MAX_LENGTH = 20_000;
const MIN_SHARE = 100;

const HEAD =
  "The turn was stopped while this call was at work. What it had done by then has not been undone:";

/** A result for each open call among the messages that had begun some of this work. */
export function stoppedResults(
  messages: readonly Message[],
  all: readonly StoppedWork[],
): Result[] {
  const round = [...roundsOf(messages).values()].at(-1);
  if (!round) return [];
  return round.tasks.flatMap((task, at) => {
    const known = round.results[at];
    const own = all.filter(({ toolCallId }) => toolCallId === task.id);
    const lines = isSettled(known) ? [] : own.flatMap(linesOf);
    if (lines.length === 0) return [];
    const { approved_input } = finalResult(round, at);
    return {
      ...resultKeys(round.reply, task, at),
      ...standIn("stopped", [HEAD, ...fitLines(lines)].join("\n")),
      ...(approved_input !== undefined && { approved_input }),
      node_name: null,
    };
  });
}

/** A line of a report. Each of its parts may be cut short. */
type Line = readonly string[];

function linesOf({ state, finished, told, inner }: StoppedWork): Line[] {
  const { messages } = state;
  const fields = told
    .filter((name) => name !== "messages" && state[name] !== undefined)
    .map((name) => [`- Its ${name} was`, jsonOf(state[name])]);
  if (looksLikeMessages(messages) && messages.some(({ role }) => role === "assistant"))
    return [...transcriptOf(messages, inner), ...fields];
  if (finished.size === 0) return fields;
  const steps = Array.from(finished, ([node, count]) =>
    count > 1 ? `${node} (${count} times)` : node,
  );
  const rest = "- A step that was under way may or may not have run.";
  return [["- It had finished the steps", steps.join(", ")], ...fields, [rest]];
}

function transcriptOf(messages: readonly Message[], inner: readonly StoppedWork[]): Line[] {
  const rounds = roundsOf(messages);
  const stopped = new Map(stoppedResults(messages, inner).map((result) => [result.msg_id, result]));
  return messages.flatMap((message) => {
    if (message.role !== "assistant") return [];
    const said = textOf(message);
    const calls = callsOf(message).map((call, at) => {
      const round = rounds.get(message)!;
      const final = finalResult(round, at);
      const result = stopped.get(final.msg_id) ?? final;
      const name = round.tasks[at]!.name;
      return [`- It called ${name} with`, argumentsOf(call), "and the result was:", textOf(result)];
    });
    return said ? [["- It said:", said], ...calls] : calls;
  });
}

/** The lines as text, with the longest parts cut to one length so that all fit. */
function fitLines(lines: readonly Line[]): string[] {
  const lengths = lines.flatMap((line) => line.map(({ length }) => length)).sort((a, b) => a - b);
  let left = MAX_LENGTH;
  let share = MAX_LENGTH;
  for (const [at, length] of lengths.entries()) {
    share = Math.max(MIN_SHARE, Math.floor(left / (lengths.length - at)));
    if (length > share) break;
    left -= length;
    share = MAX_LENGTH;
  }
  const cut = (text: string) =>
    text.length > share ? `${text.slice(0, share).replace(/\p{Surrogate}$/u, "")}…` : text;
  return lines.map((line) => line.map(cut).join(" "));
}

function jsonOf(value: unknown): string {
  const plain = (_key: string, part: unknown) => {
    if (part instanceof Map || part instanceof Set) return [...part] as unknown;
    if (ArrayBuffer.isView(part)) return `(${part.byteLength} bytes)`;
    return typeof part === "bigint" ? `${part}` : part;
  };
  return JSON.stringify(value, plain);
}
