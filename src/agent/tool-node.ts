import { of } from "rxjs";
import { markMemories } from "../engine/index.js";
import { GraphError, type GraphErrorCode } from "../shared/graph-error.js";
import type { Values } from "../shared/plain.js";
import { withReuse, type Reuse } from "../shared/role.js";
import { messageOf } from "../shared/wording.js";
import { isFailure, isGated, isSettled, standIn } from "../state/call-results.js";
import type { Result } from "../state/read-message.js";
import { outlineOfCall } from "../state/reply-parts.js";
import { approvalOf, denied, hasAskedApproval } from "./approval.js";
import { askClient, hasAskedClient } from "./client-tool.js";
import { handoffIn } from "./next-step.js";
import { STEP, execute, kindOf, resultOf, type Step } from "./run-tool.js";
import { errorText, loadSdk } from "./sdk.js";
import type { Ctx, Setup, State } from "./setup.js";
import {
  callOf,
  effectKey,
  failed,
  prepareCall,
  type PreparedCall,
  type StepCall,
} from "./step-call.js";
import { ToolWrites } from "./tool-writes.js";

/** Trouble of the run itself, which a tool's own waits may meet. The model can do nothing about it. */
const ENDS_THE_RUN: readonly GraphErrorCode[] = [
  "UNANSWERED_INTERRUPT",
  "INVALID_ANSWER",
  "UNSTORABLE_VALUE",
  "MISSING_PACKAGE",
  "GRAPH_MISMATCH",
];

const CRASHED = "This call was cut short. It may or may not have run.";
const UNSTORED = "This call has run, but its result could not be stored.";

/** The node `tool`: one call of the last reply. Whatever goes wrong with it, the model is told. */
export function toolNode(setup: Setup) {
  const node = async (state: State, ctx: Ctx) => {
    const call = callOf(state);
    if (!call || isSettled(call.result)) return undefined;
    const { reply, task, index, keys } = call;
    const target = setup.handoffs?.get(task.name);
    const handoffAt = target === undefined ? -1 : handoffIn(setup, reply);
    // A handoff before the one that counts has bad arguments, and is told so like any call.
    if (handoffAt < 0 || index < handoffAt) {
      const { writes = [], ...result } = await outcomeOf(setup, state, ctx, call);
      const delta = { messages: { ...keys, ...result } };
      return writes.length > 0 ? of(...writes, delta) : delta;
    }
    if (index > handoffAt) {
      const refusal = standIn("not-started", "An earlier call has handed the conversation over.");
      return { messages: { ...keys, ...refusal } };
    }
    const result = { output_type: "text", content: `Handed over to ${target}.` };
    return { messages: { ...keys, ...result, ...optionsOf(call) }, activeAgent: target };
  };
  return withReuse(reuseOf(setup), node);
}

/** The keys of the result's message, and what a `stepTool` has written. */
type Outcome = Values & { readonly writes?: readonly Values[] };

async function outcomeOf(setup: Setup, state: State, ctx: Ctx, call: StepCall): Promise<Outcome> {
  let approval = call.result?.approved_with;
  let approvedInput = call.result?.approved_input;
  let prepared = await prepareCall(setup, state, ctx, call, approvedInput);
  // The tool may have come to need approval since the reply was written. And release 0.1 asked here.
  if (
    !call.result &&
    "tool" in prepared &&
    (prepared.tool.needsApproval || hasAskedApproval(ctx, call.task))
  ) {
    const answer = await approvalOf(call, prepared, ctx);
    if (answer && !answer.approved) return denied(answer);
    approval = answer;
    approvedInput = answer?.input;
    prepared = await prepareCall(setup, state, ctx, call, approvedInput);
  }
  const edit = approvedInput !== undefined && { approved_input: approvedInput };
  if ("refusal" in prepared) return { ...prepared.refusal, ...edit };
  // A client may have run the call by now, so its question stands if the tool has gained an `execute`.
  if (!prepared.tool.execute || hasAskedClient(ctx, call.task))
    return { ...(await askClient(ctx, call, prepared)), ...optionsOf(call) };
  const result = await (kindOf(prepared.tool) === "stepTool"
    ? runInStep(setup, { state, ctx, approval }, call, prepared)
    : runOnce(setup, ctx, call, prepared));
  return { ...result, ...edit, ...optionsOf(call) };
}

/**
 * What such a tool writes and remembers lands with its step. So its effect stores no result: a call
 * whose process died before the step's commit was cut short, however far it had come.
 */
async function runInStep(
  setup: Setup,
  step: Step & { readonly state: State },
  call: StepCall,
  prepared: PreparedCall,
): Promise<Outcome> {
  const { ctx, state } = step;
  const held = new ToolWrites(setup, state, call.task.name);
  prepared.options[STEP] = { ...step, write: held.write };
  let outcome: Outcome = standIn("unknown", CRASHED);
  await atMostOnce(setup, ctx, call, async () => {
    const forget = markMemories(ctx);
    const result = await run(ctx, call, prepared);
    const writes = held.end();
    const hasFailed = isFailure(result as Result);
    if (hasFailed) forget?.();
    outcome = hasFailed ? result : { ...result, writes };
    return {};
  });
  return outcome;
}

function runOnce(setup: Setup, ctx: Ctx, call: StepCall, prepared: PreparedCall) {
  const effect = () => run(ctx, call, prepared);
  // A graph goes on from its own last commit.
  return kindOf(prepared.tool) ? effect() : atMostOnce(setup, ctx, call, effect);
}

/** Does not begin a call again that its process died in, unless its tool is `repeatable`. */
async function atMostOnce(setup: Setup, ctx: Ctx, call: StepCall, effect: () => Promise<Values>) {
  if (setup.options.repeatable?.includes(call.task.name)) return effect();
  // An effect that throws is tried again at a resume, but this tool has done its work.
  let unstorable: GraphError | undefined;
  const noted = () =>
    effect().catch((error: unknown) => {
      if (!(error instanceof GraphError) || error.code !== "UNSTORABLE_VALUE") throw error;
      unstorable = error;
      return standIn("left-out", UNSTORED);
    });
  try {
    const result = await ctx.once(effectKey(call), noted, { repeat: false });
    if (unstorable) throw unstorable;
    return result;
  } catch (error) {
    if (error instanceof GraphError && error.code === "EFFECT_UNKNOWN")
      return standIn("unknown", CRASHED);
    throw error;
  }
}

async function run(ctx: Ctx, { task }: StepCall, prepared: PreparedCall): Promise<Values> {
  const { tool, input, options, timeout } = prepared;
  try {
    ctx.signal.throwIfAborted();
    const output = await execute(tool, input, options, timeout);
    return await resultOf(tool, { toolCallId: task.id, input, output }, task.name);
  } catch (error) {
    // A tool that was aborted has not failed: nobody knows how far it came.
    if (ctx.signal.aborted) throw error;
    if (error instanceof GraphError && ENDS_THE_RUN.includes(error.code)) throw error;
    const text = errorText(await loadSdk(), error);
    const error_message = messageOf(error);
    return { ...failed(text), ...(error_message !== text && { error_message }) };
  }
}

/** A result goes back with what the provider said of its call, as in the SDK. */
function optionsOf({ reply, task }: StepCall): Values {
  const provider_options = outlineOfCall(reply, task.id)?.providerOptions;
  return provider_options ? { provider_options } : {};
}

/** A cached result answers the present call. No failure is reused, and nothing that needs approval. */
const reuseOf = ({ handoffs }: Setup): Reuse<State> => ({
  allows(state) {
    const call = callOf(state);
    if (!call || call.result) return false;
    return !isGated(call.reply, call.task) && !handoffs?.has(call.task.name);
  },
  adapt(deltas, state) {
    const call = callOf(state)!;
    const resultIn = ({ messages }: Values) =>
      Object(messages).role === "tool" ? (messages as Result) : undefined;
    if (deltas.map(resultIn).some((result) => result && isFailure(result))) return undefined;
    return deltas.map((delta) => {
      if (!resultIn(delta)) return delta;
      const { provider_options, ...result } = resultIn(delta)!;
      return { ...delta, messages: { ...result, ...call.keys, ...optionsOf(call) } };
    });
  },
});
