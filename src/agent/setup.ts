import type { ToolSet } from "ai";
import type { StepContext } from "../engine/index.js";
import { checkOptions } from "../shared/options.js";
import type { CallQueue } from "../state/call-results.js";
import type { Message } from "../state/message.js";
import { aModel, type AgentChunk, type Options } from "./options.js";
import { checkSettings, checkTools, type ModelSettings } from "./settings.js";

/** The call that a step of the node `tool` runs: its place in the last reply, its id and its tool. */
export interface CallRef {
  readonly index: number;
  readonly id: string;
  readonly name: string;
}

/** How far the turn has come. It is kept apart from the messages, which may be edited in mid-turn. */
export interface Turn {
  readonly modelCalls: number;
  /** The `msg_id` of the last reply. */
  readonly replyId?: string | undefined;
}

export interface State {
  readonly messages: readonly Message[];
  readonly output: unknown;
  readonly toolCall: CallRef;
  readonly agentTurn?: Turn | undefined;
  readonly activeAgent?: string;
}

export type Ctx = StepContext<unknown, AgentChunk>;

/** One agent, alone or as a member of a team. */
export interface Setup {
  /** How errors speak of it. */
  readonly where: string;
  readonly options: Options;
  readonly queue?: CallQueue | undefined;
  /** Of a member: by the name of each tool that hands over, the member that takes over. */
  readonly handoffs?: ReadonlyMap<string, string>;
  readonly handoffTools?: ToolSet;
}

/** The value of an option that may be a function. */
export const valueOf = <Value>(
  option: Value | ((state: State, ctx: StepContext) => Value | PromiseLike<Value>),
  state: State,
  ctx: Ctx,
): Value | PromiseLike<Value> =>
  typeof option === "function" ? (option as (state: State, ctx: Ctx) => Value)(state, ctx) : option;

export async function modelOf({ where, options }: Setup, state: State, ctx: Ctx) {
  const model = await valueOf(options.model, state, ctx);
  checkOptions(where, { model }, { model: aModel });
  return model;
}

export interface ToolsAndSettings {
  readonly tools: ToolSet;
  readonly settings: ModelSettings;
}

/**
 * The tools that the model is offered, and the other settings of its call. `activeTools` is applied
 * here and not by the SDK, so that a call to any other tool is not run.
 */
export async function toolsAndSettingsOf(
  { where, options, handoffTools }: Setup,
  state: State,
  ctx: Ctx,
): Promise<ToolsAndSettings> {
  const given = checkSettings(where, await valueOf(options.settings, state, ctx));
  const { experimental_activeTools, activeTools = experimental_activeTools, ...settings } = given;
  const all = checkTools(where, await valueOf<ToolSet>(options.tools ?? {}, state, ctx));
  const active = Object.entries(all).filter(([name]) => activeTools?.includes(name) ?? true);
  return { tools: { ...Object.fromEntries(active), ...handoffTools }, settings };
}
