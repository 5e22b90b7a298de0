import { Immer, enableMapSet, isDraftable, isModified, nothing, type Draft } from "immer";
import { deepCopy, isBinary } from "../shared/content.js";
import { ignoreArrayMethodsPlugin } from "./array-methods-plugin.js";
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

const copyOf = (value: object): object =>
  value instanceof Date ? new Date(value) : deepCopy(value);

let immer: Immer | undefined;

/** Runs an immer recipe. Freezing is left to `seal`, which spares users' objects. */
export function produce(value: unknown, recipe: (draft: never) => unknown): unknown {
  if (!immer) {
    enableMapSet();
    immer = new Immer({ autoFreeze: false });
  }
  // immer cannot draft a date or bytes, and a copy serves as well.
  const isCopied = value instanceof Date || isBinary(value);
  if (!isCopied && !isDraftable(value))
    return immer.produce(value, recipe as (draft: unknown) => void);

  const draft = isCopied ? copyOf(value) : immer.createDraft(value as object);
  if (!isCopied) ignoreArrayMethodsPlugin(draft, immer);
  const returned = recipe(draft as never);
  if (returned === undefined || returned === draft) return undraft(draft);
  if (isModified(draft)) {
    throw new TypeError("it returned a new value and modified its draft. Do one or the other.");
  }
  return returned === nothing ? undefined : undraft(returned);
}
