import { Observable } from "rxjs";
import type { Attempt } from "../engine/index.js";
import { watchersOf, type ModelWatcher } from "../shared/model-watch.js";
import type { Values } from "../shared/plain.js";
import { withReuse, type Reuse } from "../shared/role.js";
import { resultKeys, standIn, tasksOf } from "../state/call-results.js";
import type { Message } from "../state/message.js";
import type { Reply } from "../state/read-message.js";
import { callModel, usageOf } from "./call-model.js";
import { Compaction } from "./compaction.js";
import { repairOf, withCallsClosed } from "./history.js";
import { LiveReply } from "./live-reply.js";
import { isAnswer, isCutShort, modelCallsIn, maxModelCallsOf } from "./next-step.js";
import { clearingOf, outputOf } from "./output.js";
import { isTooLong } from "./provider-error.js";
import { mayBeAboutFile, suspectsIn, withoutFiles } from "./refused-files.js";
import { loadSdk } from "./sdk.js";
import type { ModelSettings } from "./settings.js";
import {
  modelOf,
  toolsAndSettingsOf,
  valueOf,
  type Ctx,
  type Setup,
  type State,
  type Turn,
} from "./setup.js";
import { toPrompt } from "./to-model-messages.js";
import { View } from "./view.js";

type Write = (delta: Values) => void;

/** The node `model`: one streamed call. */
export function modelNode(setup: Setup) {
  const node = (state: State, ctx: Ctx) =>
    new Observable<Values>((subscriber) => {
      const watcher = watchersOf(node).get(state);
      watcher?.onStart();
      reply(setup, state, ctx, (delta) => subscriber.next(delta), watcher).then(
        () => subscriber.complete(),
        (error: unknown) => subscriber.error(error),
      );
    });
  return withReuse(reuseOf(setup), node);
}

async function reply(setup: Setup, state: State, ctx: Ctx, write: Write, watcher?: ModelWatcher) {
  const { name, system, outputSchema, compact = {}, onUsage } = setup.options;
  const sdk = await loadSdk();
  writesBeforeCall(setup, state, withCallsClosed(state.messages)).forEach(write);

  const offered = await toolsAndSettingsOf(setup, state, ctx);
  const view = new View(setup, state, ctx, offered.tools);
  const call = {
    model: await modelOf(setup, state, ctx),
    system: await valueOf(system, state, ctx),
    settings: withContainer(offered.settings, view.closed),
    outputSchema,
    onReasoning: (text: string) => ctx.emit({ type: "reasoning", msg_id: ctx.id, text }),
    watcher,
  };
  const compaction = compact
    ? new Compaction(compact, view, { ...call, ...offered }, ctx)
    : undefined;
  let request = await view.request();
  if (await compaction?.ifAbove(request.seen)) request = await view.request();

  let suspects: string[][] | undefined;
  /** Whether there is something to change about a request that was refused. */
  async function adjustRequest(error: unknown): Promise<boolean> {
    if (compaction && isTooLong(error)) return compaction.afterRefusal();
    if (!mayBeAboutFile(error)) return false;
    suspects ??= suspectsIn(withoutFiles(view.closed));
    view.leftOut = suspects.shift();
    return view.leftOut !== undefined;
  }

  let whole: Values | undefined;
  while (!whole) {
    // A reply has its summary from the first token, so that one that is stopped keeps it too.
    const identity = {
      msg_id: ctx.id,
      ...(name && { agent: name }),
      ...(compaction?.made && { compaction: compaction.made }),
    };
    const live = new LiveReply(identity, (messages) => write({ messages }));
    const { seen, tools } = request;
    const messages = toPrompt(seen);
    const sent = { messages: seen, history: state.messages };
    try {
      const message = await callModel(sdk, { ...call, messages, sent, tools, live }, ctx);
      whole = { ...message, ...identity, ...(view.leftOut && { left_out: view.leftOut }) };
    } catch (error) {
      if (live.hasBegun || !(await adjustRequest(error))) throw error;
      request = await view.request();
    }
  }
  if (onUsage) {
    for (const usage of [...(compaction?.usages ?? []), usageOf(whole)])
      await onUsage(usage, state, ctx as never);
  }
  write(writeOfReply(setup, state, whole as Reply));
}

/** What is to be put right before the model is called: as a rule nothing. */
function writesBeforeCall(
  { options, handoffs }: Setup,
  state: State,
  closed: readonly Message[],
): Values[] {
  const repair = repairOf(state.messages, closed);
  const delta = {
    ...(repair && { messages: repair }),
    ...(handoffs && state.activeAgent !== options.name && { activeAgent: options.name }),
  };
  if (Object.keys(delta).length === 0) return [];
  return [{ ...delta, agentTurn: { modelCalls: modelCallsIn(state) } }];
}

/** The write of a whole reply. */
function writeOfReply(setup: Setup, state: State, given: Reply): Values {
  const { options, queue, handoffs } = setup;
  const modelCalls = modelCallsIn(state) + 1;
  const tasks = tasksOf(given);
  const reply: Reply = {
    ...given,
    ...(queue && tasks.length > queue.slots && { call_queue: queue }),
    ...(handoffs && { call_number: modelCalls }),
  };
  const agentTurn = { modelCalls, replyId: reply.msg_id };

  let why: string | undefined;
  if (isCutShort(reply)) why = `The reply was cut short (${String(reply.finish_reason)})`;
  else if (modelCalls >= maxModelCallsOf(setup)) why = "The turn has had its last model call";
  const results = tasks.map((task, index) => ({
    ...resultKeys(reply, task, index),
    ...standIn("not-started", `${why}, so this call did not run.`),
    ...(task.approvalId && { approval: { id: task.approvalId, approved: false } }),
  }));
  return {
    messages: why && tasks.length > 0 ? [reply, ...results] : reply,
    agentTurn,
    ...(isAnswer(setup, reply, state.messages) && {
      output: outputOf(reply, options.outputSchema),
    }),
  };
}

/** Anthropic goes on with a turn's code only in the container in which it began. */
function withContainer(settings: ModelSettings, messages: readonly Message[]): ModelSettings {
  type Kept = { anthropic?: { container?: { id?: string } | null } } | undefined;
  const idOf = (kept: unknown) => (kept as Kept)?.anthropic?.container?.id;
  const last = messages.findLast((one) => one.role === "user" || idOf(one.provider_metadata));
  if (last?.role !== "assistant") return settings;
  const { anthropic, ...others } = settings.providerOptions ?? {};
  const container = { id: idOf(last.provider_metadata), ...(anthropic?.container as object) };
  return { ...settings, providerOptions: { ...others, anthropic: { ...anthropic, container } } };
}

/** Of a cached step only the reply is used again. The writes with `agentTurn` belong to the thread it came from. */
const reuseOf = (setup: Setup): Reuse<State> => ({
  allows: () => true,
  adapt: (deltas, state, attempt) => [
    ...clearingOf(attempt as Attempt<State>),
    ...writesBeforeCall(setup, state, withCallsClosed(state.messages)),
    ...deltas.flatMap((delta): Values[] => {
      if (!delta.agentTurn) return [delta];
      if ((delta.agentTurn as Turn).replyId === undefined) return [];
      const [cached] = [delta.messages].flat() as Reply[];
      const { provider_metadata, left_out, compaction, ...reply } = cached!;
      return [writeOfReply(setup, state, reply as Reply)];
    }),
  ],
});
