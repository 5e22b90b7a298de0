import type { SentRequest } from "../../shared/model-watch.js";
import type { Values } from "../../shared/plain.js";
import type { Entry, RequestEntry, Span } from "../format/entries.js";
import { messageOfExcerpt, type Excerpt } from "../format/excerpt.js";

/** What one call of a model was sent. */
export interface StoredRequest
  extends Omit<SentRequest, "history" | "messages">, Pick<RequestEntry, "at" | "attempt"> {
  /** `history` is the messages of the state that its step was given. Nothing if they are others. */
  messagesOf(history: readonly Values[]): Values[] | undefined;
}

/** The calls that a step made, in all its attempts, in their order. */
export function requestsOf(entries: Iterable<Entry>, stepId: string): StoredRequest[] {
  const requests: StoredRequest[] = [];
  let values: unknown[] = [];
  const spans: Span[] = [];
  for (const entry of entries) {
    if (entry.type !== "request") continue;
    if (entry.anew) values = [];
    for (const value of entry.values) values.push(value);
    spans.length = entry.kept;
    for (const span of entry.spans) spans.push(span);
    if (entry.step === stepId) requests.push(requestOf(entry, values, [...spans]));
  }
  return requests;
}

const isExcerpt = (stored: Values | Excerpt): stored is Excerpt => Array.isArray(stored);

function requestOf(entry: RequestEntry, values: unknown[], spans: Span[]): StoredRequest {
  const { at, attempt, purpose, model } = entry;
  const [length, lastId] = entry.history;
  return {
    at,
    attempt,
    purpose,
    model,
    system: values[entry.system] ?? undefined,
    tools: values[entry.tools] as Values[],
    messagesOf(history) {
      const fits = history.length === length && (history.at(-1)?.msg_id ?? null) === lastId;
      const sources = { history: [...history], values: values as (Values | Excerpt)[] };
      const stored = spans.flatMap(([source, from, to]) => sources[source].slice(from, to));
      const needsHistory = spans.some(([source]) => source === "history") || stored.some(isExcerpt);
      if (!fits && needsHistory) return undefined;
      return stored.map((one) => (isExcerpt(one) ? messageOfExcerpt(one, history) : one));
    },
  };
}
