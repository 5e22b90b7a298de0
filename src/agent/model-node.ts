import { Observable } from "rxjs";
import * as z from "zod/mini";
import type { Values } from "../shared/plain.js";
import { messageOf } from "../shared/wording.js";
import { extendMessage, removeMessages } from "../state/directives.js";
import type { Message } from "../state/message.js";
import { safeParse, type ZodSchema } from "../state/schema.js";
import { callModel } from "./call-model.js";
import { withCallsClosed } from "./history.js";
import type { OnToken } from "./read-stream.js";
import { loadSdk } from "./sdk.js";
import { modelOf, offerOf, valueOf, type Ctx, type Setup, type State } from "./setup.js";
import { toModelMessages } from "./to-model-messages.js";

/** The node `model`: one streamed call. */
export const modelNode = (setup: Setup) => (state: State, ctx: Ctx) =>
  new Observable<Values>((subscriber) => {
    reply(setup, state, ctx, (delta) => subscriber.next(delta)).then(
      () => subscriber.complete(),
      (error: unknown) => subscriber.error(error),
    );
  });

async function reply(setup: Setup, state: State, ctx: Ctx, write: (delta: Values) => void) {
  const { name, system, prepare, outputSchema } = setup.options;
  const sdk = await loadSdk();
  const closed = withCallsClosed(state.messages);
  const repair = repairOf(state.messages, closed);
  if (repair) write({ messages: repair });
  if (setup.handoffs && state.activeAgent !== name) write({ activeAgent: name });

  const seen = prepare ? await prepare(closed, state, ctx as never) : closed;
  if (!Array.isArray(seen)) throw new TypeError("prepare must give a list of messages.");
  // With the length, it is new also where a caller gives every turn the same `runId`.
  const msg_id = `${ctx.runId}:${ctx.stepId}:${closed.length}`;
  const identity = { msg_id, ...(name && { agent: name }) };
  let reasoning = "";
  let hasText = false;
  const onToken: OnToken = (kind, text) => {
    if (kind === "reasoning") {
      reasoning += text;
      return ctx.emit({ type: "reasoning", msg_id, text });
    }
    if (!hasText && (reasoning || name)) {
      write({ messages: { role: "assistant", reasoning_content: reasoning || null, ...identity } });
    }
    hasText = true;
    write({ messages: extendMessage(msg_id, text) });
  };
  const call = {
    model: await modelOf(setup, state, ctx),
    system: await valueOf(system, state, ctx),
    ...(await offerOf(setup, state, ctx)),
    messages: toModelMessages(seen),
    outputSchema,
    signal: ctx.signal,
  };
  const message = await callModel(sdk, call, onToken);
  const answer = !message.tool_calls && { output: outputOf(message.content ?? "", outputSchema) };
  write({ messages: { ...message, ...identity }, ...answer });
}

/** The write that closes open calls and puts results in call order, if any is needed. */
function repairOf(messages: readonly Message[], closed: readonly Message[]) {
  const kept = new Set(closed);
  // A result with no call is only hidden from the model.
  const known = messages.filter((message) => kept.has(message));
  const from = closed.findIndex((message, at) => message !== known[at]);
  if (from < 0) return undefined;
  return [removeMessages(known.slice(from).map(({ msg_id }) => msg_id)), ...closed.slice(from)];
}

/** What to write to `output`. The field applies the schema's transforms itself. */
function outputOf(text: string, schema: ZodSchema | undefined): unknown {
  if (!schema) return text;
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch (cause) {
    throw new Error(`The reply does not fit outputSchema: it is not JSON (${messageOf(cause)}).`, {
      cause,
    });
  }
  const { error } = safeParse(schema, json);
  if (!error) return json;
  throw new Error(`The reply does not fit outputSchema:\n${z.prettifyError(error)}`, {
    cause: error,
  });
}
