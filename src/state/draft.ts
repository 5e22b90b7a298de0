import {
  Immer,
  enableMapSet,
  isDraft,
  isDraftable,
  isModified,
  nothing,
  original,
  type Draft,
} from "immer";
import { deepCopy, isBinary } from "../shared/content.js";
import type { Message } from "./message.js";
import { REMEMBER_FROM, type Container } from "./seal.js";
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

/** Runs an immer recipe. Freezing is left to `seal`, which spares users' objects. */
export function produce(value: unknown, recipe: (draft: never) => unknown): unknown {
  if (!immer) {
    enableMapSet();
    immer = new Immer({ autoFreeze: false });
  }
  const draft = draftOf(value, immer);
  if (!draft) return immer.produce(value, recipe as (draft: unknown) => void);

  const returned = recipe(draft as never);
  if (returned === undefined || returned === draft) return undraft(draft);
  if (isModified(draft)) {
    throw new TypeError("it returned a new value and modified its draft. Do one or the other.");
  }
  return returned === nothing ? undefined : undraft(returned);
}

function draftOf(value: unknown, immer: Immer): object | undefined {
  // immer cannot draft a date or bytes, and a copy serves as well.
  if (value instanceof Date) return new Date(value);
  if (isBinary(value)) return deepCopy(value);
  if (!isDraftable(value)) return undefined;

  const draft = immer.createDraft(value as object);
  // An app's `enableArrayMethods()` reaches every `Immer`, and cannot be switched off. With it `some`,
  // `pop` and others hand out an item frozen, unless that has been read, and so drafted, before.
  const hasArrayPlugin = immer.createDraft([]).find !== Array.prototype.find;
  if (hasArrayPlugin) draftAllParts(draft, new Set());
  return draft;
}

/** Gives the number of drafts. `skipped` ends a cycle, and keeps a large shared part from unfolding. */
function draftAllParts(draft: unknown, skipped: Set<unknown>): number {
  if (!isDraft(draft)) return 0;
  const base = original(draft as Container);
  if (skipped.has(base)) return 1;
  skipped.add(base);
  let count = 1;
  if (draft instanceof Map || draft instanceof Set) {
    for (const member of draft.values()) count += draftAllParts(member, skipped);
  } else {
    for (const key of Object.keys(base)) {
      if (isDraftable(base[key])) count += draftAllParts((draft as Container)[key], skipped);
    }
  }
  if (count < REMEMBER_FROM) skipped.delete(base);
  return count;
}
