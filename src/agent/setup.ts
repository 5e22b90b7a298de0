import type { ToolSet } from "ai";
import type { StepContext } from "../engine/index.js";
import type { Message } from "../state/message.js";
import { checkTools, type AgentChunk, type Options } from "./options.js";

/** The call that a step of the node `tool` runs: its place in the last reply, its id and its tool. */
export interface CallRef {
  readonly index: number;
  readonly id: string;
  readonly name: string;
}

export interface State {
  readonly messages: readonly Message[];
  readonly output: unknown;
  readonly toolCall: CallRef;
  readonly activeAgent?: string;
}

export type Ctx = StepContext<unknown, AgentChunk>;

/** One agent, alone or as a member of a team. */
export interface Setup {
  /** How errors speak of it. */
  readonly where: string;
  readonly options: Options;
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

export async function toolsOf({ where, options, handoffTools }: Setup, state: State, ctx: Ctx) {
  const { tools = {} } = options;
  const own =
    typeof tools === "function"
      ? checkTools(where, await valueOf<ToolSet>(tools, state, ctx))
      : tools;
  return handoffTools ? { ...own, ...handoffTools } : own;
}
