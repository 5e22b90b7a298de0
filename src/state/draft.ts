import { Immer, enableMapSet, isDraftable, isModified, nothing, original, type Draft } from "immer";
import type { Message } from "./message.js";
import { undraft } from "./undraft.js";

/** A state as a filter holds it. A message that it adds needs no more than a written one does. */
export type StateDraft<State> = {
  -readonly [Name in keyof State]: readonly Message[] extends State[Name]
    ? State[Name] extends readonly Message[]
      ? unknown extends State[Name]
        ? State[Name]
        : DraftMessage[]
      : Draft<State[Name]>
    : Draft<State[Name]>;
};

type Defaulted = "msg_id" | "node_name" | "reasoning_content" | "tool_calls" | "usage";

type DraftMessage<Each = Message> = Each extends unknown
  ? { -readonly [Key in keyof Each as Exclude<Key, Defaulted>]: Each[Key] } & {
      -readonly [Key in keyof Each as Extract<Key, Defaulted>]?: Each[Key];
    }
  : never;

let immer: Immer | undefined;

/** Runs an immer recipe. Freezing is left to `seal`, which spares Maps, Sets and users' objects. */
export function produce(value: unknown, recipe: (draft: never) => unknown): unknown {
  if (!immer) {
    enableMapSet();
    immer = new Immer({ autoFreeze: false });
  }
  if (!isDraftable(value)) return immer.produce(value, recipe as (draft: unknown) => void);

  const draft = immer.createDraft(value as object);
  ignoreArrayMethodsPlugin(draft, immer);
  const returned = recipe(draft as never);
  if (returned === undefined || returned === draft) return undraft(draft);
  if (isModified(draft)) {
    throw new TypeError("it returned a new value and modified its draft. Do one or the other.");
  }
  return returned === nothing ? undefined : undraft(returned);
}

type Internals = Record<PropertyKey, unknown>;

const DRAFT_STATE = Symbol.for("immer-state");

/**
 * An app's `enableArrayMethods()` reaches every `Immer`, and makes `find`, `some`, `pop` and others
 * hand out frozen items in place of drafts. immer has no switch for it, so it is taken off this
 * draft's scope. Both are found by what they hold, since immer's production build renames its keys.
 */
function ignoreArrayMethodsPlugin(draft: object, owner: Immer): void {
  const state = (draft as Internals)[DRAFT_STATE] as Internals;
  for (const part of Object.values(state)) {
    if (part === draft || part === original(draft) || !isObject(part)) continue;
    if (!Object.values(part).includes(owner)) continue;
    for (const key in part) {
      const plugin = part[key];
      if (isObject(plugin) && "createMethodInterceptor" in plugin) part[key] = undefined;
    }
    return;
  }
}

const isObject = (value: unknown): value is Internals =>
  typeof value === "object" && value !== null;
