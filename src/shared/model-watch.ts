// How a trace and a journal learn of an agent's model call, also of one that fails and so writes nothing.
import type { Values } from "./plain.js";

export interface ModelRequest {
  readonly settings: Values;
  /** As the provider's package gets them, the system's first. */
  readonly prompt: readonly Values[];
}

export interface ModelResponse {
  readonly id: string | undefined;
  readonly modelId: string | undefined;
  readonly finishReason: string;
  readonly inputTokens: Readonly<Record<"total" | "cacheRead" | "cacheWrite", number | undefined>>;
  readonly outputTokens: Readonly<Record<"total" | "reasoning", number | undefined>>;
  readonly content: readonly Values[];
}

/** What a model is sent, for a durable run to keep. */
export interface SentRequest {
  /** Absent for a reply. */
  readonly purpose?: "summary" | undefined;
  readonly model: string;
  readonly system: unknown;
  /** As the provider's package gets them, with the JSON Schemas of their inputs. */
  readonly tools: readonly Values[];
  readonly messages: readonly Values[];
  /** The messages of the step's state. */
  readonly history: readonly Values[];
}

export interface ModelWatcher {
  /** The node has been called, and has yet to call the SDK. */
  onStart(): void;
  onModel(provider: string, modelId: string): void;
  onRequest(request: ModelRequest): void;
  onResponse(response: ModelResponse): void;
}

/** A registered symbol, so that an agent of the CommonJS build is known to the ESM one. */
const WATCHERS = Symbol.for("rxfabric.watchers");

/** The watchers of a node's steps, by the state that each step is given. */
export function watchersOf(node: object): WeakMap<object, ModelWatcher> {
  const holder = node as { [WATCHERS]?: WeakMap<object, ModelWatcher> };
  holder[WATCHERS] ??= new WeakMap();
  return holder[WATCHERS];
}
