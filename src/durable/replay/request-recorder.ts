import type { StepView } from "../../engine/index.js";
import { deepEqual } from "../../shared/content.js";
import type { SentRequest } from "../../shared/model-watch.js";
import type { Values } from "../../shared/plain.js";
import { defined, type RequestEntry, type Span } from "../format/entries.js";
import { excerptOf, type Excerpt } from "../format/excerpt.js";
import type { Committer } from "./committer.js";

/** What a provider is told of a message. */
const SENT = ["role", "content", "tool_calls", "tool_call_id"];

const isSame = (a: Values, b: Values | undefined): boolean =>
  a === b || (b !== undefined && SENT.every((key) => deepEqual(a[key] ?? null, b[key] ?? null)));

/**
 * Stores what each model call was sent, and none of it twice: a message of the state by its place
 * there, and any other value by its number among those that this owner has stored.
 */
export class RequestRecorder {
  private numbers = new Map<string, number>();
  private readonly texts = new WeakMap<object, string>();
  private last: readonly Span[] | undefined;

  constructor(private readonly committer: Committer) {}

  record(step: StepView, request: SentRequest): void {
    try {
      this.committer.defer(this.entryOf(step, request));
    } catch {
      // It is only for people to look at, so a value that cannot be stored must not fail the call.
      this.numbers = new Map();
      this.last = undefined;
    }
  }

  private entryOf({ id, attempt }: StepView, request: SentRequest): RequestEntry {
    const { numbers, last } = this;
    const values: unknown[] = [];
    const numberOf = (value: unknown): number => {
      const text = this.textOf(value);
      if (!numbers.has(text)) {
        numbers.set(text, numbers.size);
        values.push(value);
      }
      return numbers.get(text)!;
    };
    const { model, system, tools, history, purpose } = request;
    const head = { model, system: numberOf(system ?? null), tools: numberOf(tools) };
    const spans = spansOf(request, numberOf);
    this.last = spans;
    const firstNew = spans.findIndex((span, at) => !deepEqual(span, last?.[at]));
    const kept = firstNew < 0 ? spans.length : firstNew;
    return defined<RequestEntry>({
      type: "request",
      at: Date.now(),
      step: id,
      attempt,
      purpose,
      ...head,
      anew: last ? undefined : true,
      values,
      kept,
      spans: spans.slice(kept),
      history: [history.length, history.at(-1)?.msg_id ?? null],
    });
  }

  private textOf(value: unknown): string {
    if (typeof value !== "object" || !value || !Object.isFrozen(value))
      return JSON.stringify(value);
    if (!this.texts.has(value)) this.texts.set(value, JSON.stringify(value));
    return this.texts.get(value)!;
  }
}

/** So that a long text is not compared again at each call. */
const forms = new WeakMap<Values, { place?: number; source?: Values; form: Values | Excerpt }>();

/** Without this, every later turn of a thread would store each large result again. */
function storedForm(message: Values, place: number | undefined, history: readonly Values[]) {
  const source = history[place ?? -1];
  const known = forms.get(message);
  if (known && known.place === place && known.source === source) return known.form;
  // No provider gets these, and each may be as long as a whole result.
  const { page_output, error_message, compaction, ...sent } = message;
  const form = Object.freeze((source && excerptOf(sent, place!, source)) ?? sent);
  if (Object.isFrozen(message)) forms.set(message, { place, source, form });
  return form;
}

function spansOf({ messages, history }: SentRequest, numberOf: (value: unknown) => number): Span[] {
  const spans: [Span[0], number, number][] = [];
  let places: Map<unknown, number> | undefined;
  let next = 0;
  /** What `prepare` gives may be a copy, with no id. */
  const placeOf = (message: Values): number | undefined => {
    if (isSame(message, history[next])) return next;
    places ??= new Map(
      history.flatMap((own, at) => [[own.content, at] as const, [own.msg_id, at] as const]),
    );
    const likely = [places.get(message.msg_id), places.get(message.content), next + 1];
    return likely.find((at) => at !== undefined && isSame(message, history[at]));
  };
  for (const message of messages) {
    const place = placeOf(message);
    const source = place === undefined ? "values" : "history";
    const at = place ?? numberOf(storedForm(message, places!.get(message.msg_id), history));
    const span = spans.at(-1);
    if (span?.[0] === source && span[2] === at) span[2]++;
    else spans.push([source, at, at + 1]);
    if (place !== undefined) next = place + 1;
  }
  return spans;
}
