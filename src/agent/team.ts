import type { ToolSet } from "ai";
import * as z from "zod/mini";
import { GraphBuilder } from "../api/graph-builder.js";
import type { Graph } from "../api/graph.js";
import { send } from "../api/routes.js";
import type { Middleware } from "../engine/index.js";
import { END, START } from "../plan/names.js";
import { GraphError } from "../shared/graph-error.js";
import { aName, checkOptions, expect, oneOf, someMiddleware } from "../shared/options.js";
import { isPlainObject } from "../shared/plain.js";
import { didYouMean, quote, sketch } from "../shared/wording.js";
import { appendMessages } from "../state/append-messages.js";
import { defineState, type FieldSpecs, type StateDefinition } from "../state/define-state.js";
import type { ZodSchema } from "../state/schema.js";
import { buildAgent, checkFields, turnField } from "./agent.js";
import { lastReplyAt, roundsOfCalls } from "./history.js";
import {
  AGENT_OPTIONS,
  someFields,
  type AgentChunk,
  type AgentOptions,
  type AgentState,
  type NoFields,
  type Options,
} from "./options.js";
import type { Setup, State } from "./setup.js";

type TeamFields<Fields> = Fields & { activeAgent: z.ZodMiniString };

/** One agent of a team. Its key in the team is its name. */
export interface TeamMember<
  Context = unknown,
  Fields extends FieldSpecs = NoFields,
  Name = string,
> extends Omit<AgentOptions<Context, TeamFields<Fields>, ZodSchema>, "name" | "fields"> {
  /** The members that it may hand the conversation to, each by a tool `transfer_to_<name>`. */
  readonly handoffs?: readonly Name[];
  /** What the other members' models are told that it is for. */
  readonly description?: string;
}

/** The options of `team`. */
export interface TeamOptions<Fields extends FieldSpecs = NoFields, Name = string> {
  /** The graph's name, which `work()` needs. */
  readonly name?: string;
  /** Who has a new conversation. By default the first member. */
  readonly entry?: Name;
  /** More fields for the state, which all members share. */
  readonly fields?: Fields;
  /** Middleware around each member, model call and tool call. */
  readonly use?: readonly Middleware[];
}

type Members = Readonly<Record<string, TeamMember>>;

const { name: _name, fields: _fields, ...SHARED_OPTIONS } = AGENT_OPTIONS;
const MEMBER_OPTIONS = {
  ...SHARED_OPTIONS,
  description: aName,
  handoffs: expect(
    "a list of members' names",
    (value) => Array.isArray(value) && value.every(aName.accepts),
  ),
};

/** What providers take as a tool's name, less the room for its prefix. */
const FIT_FOR_A_TOOL = /^[\w-]{1,52}$/;

/**
 * Agents that hand one conversation to each other. Each is a subgraph under its name. The field
 * `activeAgent` says who has the conversation, so a thread's next turn goes to whoever had it last.
 *
 * @example
 * const desk = team(
 *   { triage: { model, handoffs: ["billing"] }, billing: { model, tools: { refund } } },
 *   { name: "desk" },
 * );
 */
export function team<
  Context = unknown,
  Fields extends FieldSpecs = NoFields,
  Name extends string = string,
>(
  members: { readonly [Key in Name]: TeamMember<Context, NoInfer<Fields>, NoInfer<Name>> },
  options?: TeamOptions<Fields, NoInfer<Name>>,
): Graph<AgentState<TeamFields<Fields>, unknown>, Context, AgentChunk>;
export function team(members: Members, options: TeamOptions = {}): unknown {
  const names = checkMembers(members);
  checkOptions("team()", options, {
    name: aName,
    entry: oneOf(...names),
    fields: someFields,
    use: someMiddleware,
  });
  checkFields("team()", options.fields, "activeAgent");
  const { entry = names[0]!, fields: own, ...buildOptions } = options;
  const fields = { activeAgent: z.string(), ...own };

  const shape = defineState({
    messages: appendMessages(),
    output: z.optional(z.unknown()),
    ...fields,
    agentTurn: turnField(),
  });
  const builder = new GraphBuilder<StateDefinition<State, object>>(shape as never);
  // A thread may name a member that a later version of the team no longer has.
  const activeMember = ({ activeAgent = "" }: State) =>
    names.includes(activeAgent) ? activeAgent : entry;
  builder.addConditionEdge(START, activeMember, { possibleTargets: names });
  for (const name of names) {
    const setup = setupOf(name, members, fields);
    builder.addNode(name, buildAgent(setup));
    const targets = [...setup.handoffs!.values()];
    const onwards = (state: State) => (state.activeAgent === name ? END : handOver(state));
    if (targets.length === 0) builder.addEdge(name, END);
    else builder.addConditionEdge(name, onwards, { possibleTargets: [...targets, END] });
  }
  return builder.build(buildOptions as never);
}

/** A member's count of model calls ends with its pass, so the next is told how many there have been. */
function handOver({ activeAgent, agentTurn, messages }: State) {
  const counted = messages[lastReplyAt(messages)]?.call_number as number | undefined;
  const modelCalls = Math.max(counted ?? roundsOfCalls(messages), (agentTurn?.modelCalls ?? 0) + 1);
  return send(activeAgent!, { agentTurn: { modelCalls } });
}

const whereIs = (name: string) => `team(), member ${quote(name)}`;
const toolFor = (name: string) => `transfer_to_${name}`;

function checkMembers(members: Members): string[] {
  const refuse = (message: string) => new GraphError("INVALID_OPTION", message);
  const names = isPlainObject(members) ? Object.keys(members) : [];
  if (names.length === 0) {
    throw refuse(`team() takes an object with at least one member, but got ${sketch(members)}.`);
  }
  for (const [name, member] of Object.entries(members)) {
    const where = whereIs(name);
    if (!FIT_FOR_A_TOOL.test(name) || name === START || name === END) {
      throw refuse(
        `${where}: a name is up to 52 letters, digits, "_" and "-", and not "start" or "end".`,
      );
    }
    checkOptions(where, member, MEMBER_OPTIONS);
    for (const target of member.handoffs ?? []) {
      if (target === name || !names.includes(target)) {
        const hint = didYouMean(
          target,
          names.filter((other) => other !== name),
        );
        throw refuse(`${where}: handoffs names ${quote(target)}, which is no other member.${hint}`);
      }
      if (Object.hasOwn(member.tools ?? {}, toolFor(target))) {
        throw refuse(
          `${where}: the tool ${quote(toolFor(target))} has a handoff's name. Rename it.`,
        );
      }
    }
  }
  return names;
}

function setupOf(name: string, members: Members, fields: FieldSpecs): Setup {
  const { handoffs: targets = [], description, ...options } = members[name]!;
  const handoffs = new Map(targets.map((target) => [toolFor(target), target]));
  const handoffTools: ToolSet = {};
  for (const [tool, target] of handoffs) {
    handoffTools[tool] = {
      description:
        `Hands the conversation over to ${target}. ${members[target]!.description ?? ""}`.trim(),
      inputSchema: z.object({}),
      // The node `tool` hands over by itself. Without this, the call would be a client's.
      execute: () => target,
    };
  }
  return {
    where: whereIs(name),
    options: { ...options, name, fields } as Options,
    handoffs,
    handoffTools,
  };
}
