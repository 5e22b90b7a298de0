import { Observable } from "rxjs";
import type { Attempt } from "../engine/index.js";
import { watchersOf, type ModelWatcher } from "../shared/model-watch.js";
import type { Values } from "../shared/plain.js";
import { withReuse, type Reuse } from "../shared/role.js";
import { resultKeys, standIn, tasksOf } from "../state/call-results.js";
import type { Message } from "../state/message.js";
import type { Reply } from "../state/read-message.js";
import { callModel, usageOf, type ModelCall } from "./call-model.js";
import { checkList } from "./check-list.js";
import { repairOf, withCallsClosed, withRoundsWhole } from "./history.js";
import { LiveReply } from "./live-reply.js";
import { isAnswer, isCutShort, modelCallsIn, mostCallsOf } from "./next-step.js";
import { clearingOf, outputOf } from "./output.js";
import { mayBeAboutFile, suspectsIn, withoutFiles } from "./refused-files.js";
import { loadSdk } from "./sdk.js";
import type { ModelSettings } from "./settings.js";
import { modelOf, offerOf, valueOf, type Ctx, type Setup, type State, type Turn } from "./setup.js";
import { toPrompt } from "./to-model-messages.js";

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
  const { name, system, prepare, outputSchema } = setup.options;
  const sdk = await loadSdk();
  const closed = withCallsClosed(state.messages);
  openingOf(setup, state, closed).forEach(write);

  // Files are left out before `prepare`, since what it gives may have no ids to know them by.
  const promptWithout = async (ids?: readonly string[]) => {
    const seen = withoutFiles(closed, ids);
    if (!prepare) return toPrompt(seen);
    const chosen = await prepare(seen, state, ctx as never);
    checkList("prepare", chosen, "must give");
    return toPrompt(withRoundsWhole(chosen as Message[], seen));
  };
  let messages = await promptWithout();
  const { tools, settings } = await offerOf(setup, state, ctx);
  const identity = { msg_id: ctx.id, ...(name && { agent: name }) };
  const call: Omit<ModelCall, "messages"> = {
    model: await modelOf(setup, state, ctx),
    system: await valueOf(system, state, ctx),
    tools,
    settings: withContainer(settings, closed),
    outputSchema,
    live: new LiveReply(identity, (messages) => write({ messages })),
    watcher,
  };

  let suspects: string[][] | undefined;
  let leftOut: string[] | undefined;
  let message: Values | undefined;
  while (!message) {
    try {
      message = await callModel(sdk, { ...call, messages }, ctx);
    } catch (error) {
      if (call.live.hasBegun || !mayBeAboutFile(error)) throw error;
      suspects ??= suspectsIn(withoutFiles(closed));
      leftOut = suspects.shift();
      if (!leftOut) throw error;
      messages = await promptWithout(leftOut);
    }
  }
  await setup.options.onUsage?.(usageOf(message), state, ctx as never);
  const whole = { ...message, ...identity, ...(leftOut && { left_out: leftOut }) };
  write(closingOf(setup, state, whole as Reply));
}

/** What is to be put right before the model is called: as a rule nothing. */
function openingOf(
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
function closingOf(setup: Setup, state: State, given: Reply): Values {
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
  else if (modelCalls >= mostCallsOf(setup)) why = "The turn has had its last model call";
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

/** Of a cached step only the reply is used again. The writes with `agentTurn` speak of its thread. */
const reuseOf = (setup: Setup): Reuse<State> => ({
  allows: () => true,
  adapt: (deltas, state, attempt) => [
    ...clearingOf(attempt as Attempt<State>),
    ...openingOf(setup, state, withCallsClosed(state.messages)),
    ...deltas.flatMap((delta): Values[] => {
      if (!delta.agentTurn) return [delta];
      if ((delta.agentTurn as Turn).replyId === undefined) return [];
      const { provider_metadata, left_out, ...reply } = ([delta.messages].flat() as Reply[])[0]!;
      return [closingOf(setup, state, reply as Reply)];
    }),
  ],
});
