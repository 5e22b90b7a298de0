import type * as z from "zod/mini";
import type { Replace } from "./directives.js";
import type { Field, Rules } from "./field.js";
import { overwrite } from "./fields.js";
import { GraphError } from "../shared/graph-error.js";
import type { MessageInput, Message } from "./message.js";
import { isPlainObject, type DeepReadonly, type Values } from "../shared/plain.js";
import type { ZodSchema } from "./schema.js";
import { isSchema } from "./zod-internals.js";
import { quote, sketch } from "../shared/wording.js";

export type FieldSpecs = Readonly<Record<string, Field | ZodSchema>>;

/** The fields of a graph's state, as `defineState` gives them. */
export interface StateDefinition<State = unknown, Delta = unknown, Whole = unknown> {
  /** For the compiler only. */
  readonly "~types"?: { readonly state: State; readonly delta: Delta; readonly whole: Whole };
}

/** The deeply readonly state of a definition: `StateOf<typeof State>`. */
export type StateOf<Definition extends StateDefinition> = NonNullable<
  Definition["~types"]
>["state"];

/** What a node may write to a state: `DeltaOf<typeof State>`. */
export type DeltaOf<Definition extends StateDefinition> = NonNullable<
  Definition["~types"]
>["delta"];

/** What a filter or merge strategy may give: a whole value for any of the fields. */
export type WholeOf<Definition extends StateDefinition> = NonNullable<
  Definition["~types"]
>["whole"];

type TypesOf<Spec> = Spec extends ZodSchema
  ? { value: z.output<Spec>; update: z.input<Spec>; whole: z.input<Spec> }
  : NonNullable<(Spec & Field)["~types"]> & unknown;

/** Messages are readonly as declared, and keep their names in the compiler's messages. */
type Frozen<T> = 0 extends 1 & T
  ? T
  : [Message[]] extends [T]
    ? [T] extends [MessageInput[]]
      ? readonly T[number][]
      : [T] extends [object]
        ? T
        : DeepReadonly<T>
    : DeepReadonly<T>;

/** True for an item that may be a turn of a chat with a list of parts, as in every model SDK. */
type HasParts<Item> = Item extends { role: string; content?: infer Content }
  ? [Extract<Content, unknown[]>] extends [never]
    ? never
    : true
  : never;

/** An SDK takes its messages back only as it declares them, so of those only the list is readonly. */
type Held<T> = 0 extends 1 & T
  ? T
  : [T] extends [(infer Item)[]]
    ? true extends HasParts<Item>
      ? readonly Item[]
      : Frozen<T>
    : Frozen<T>;

type DefinitionOf<Specs> = StateDefinition<
  { readonly [Name in keyof Specs]: Held<TypesOf<Specs[Name]>["value"]> },
  {
    readonly [Name in keyof Specs]?:
      | Frozen<TypesOf<Specs[Name]>["update"]>
      | Replace<Frozen<TypesOf<Specs[Name]>["whole"]>>
      | undefined;
  },
  { readonly [Name in keyof Specs]?: Frozen<TypesOf<Specs[Name]>["whole"]> | undefined }
>;

export interface Slot {
  readonly name: string;
  readonly index: number;
  readonly rules: Rules;
}

/** What a `StateDefinition` is at run time: its fields, in order and by name. */
export class Shape implements StateDefinition {
  readonly "~types"?: undefined;
  readonly byName: ReadonlyMap<string, Slot>;
  /** Every field's starting value; `undefined` where the input must give it. */
  readonly start: Values;
  readonly required: readonly Slot[];
  readonly withDefaults: readonly Slot[];
  readonly locals: readonly Slot[];

  constructor(readonly slots: readonly Slot[]) {
    this.byName = new Map(slots.map((slot) => [slot.name, slot]));
    this.start = Object.freeze(
      Object.fromEntries(slots.map(({ name, rules }) => [name, rules.start?.value])),
    );
    this.required = slots.filter(({ rules }) => !rules.start);
    this.withDefaults = slots.filter(({ rules }) => rules.start?.renew);
    this.locals = slots.filter(({ rules }) => rules.kind === "local");
  }
}

/**
 * Declares a graph's state: for each field a zod schema, which writes overwrite, or a field kind.
 *
 * @example
 * const State = defineState({ messages: appendMessages(), title: z.string(), cost: sum() });
 */
export function defineState<Specs extends FieldSpecs>(fields: Specs): DefinitionOf<Specs> {
  if (!isPlainObject(fields)) {
    const hint = isSchema(fields) ? " For a zod object, pass its .shape." : "";
    throw invalid(`defineState() takes an object of fields, but got ${sketch(fields)}.${hint}`);
  }
  const slots = Object.entries(fields).map(([name, spec], index) => ({
    name,
    index,
    rules: rulesOf(name, spec),
  }));
  return new Shape(slots);
}

function rulesOf(name: string, spec: unknown): Rules {
  if (name === "__proto__") throw invalid('A field cannot be named "__proto__". Rename it.');
  if (isSchema(spec)) return overwrite(spec) as Rules;
  if (typeof (spec as Partial<Rules> | undefined)?.parseUpdate === "function") return spec as Rules;
  throw invalid(
    `Field ${quote(name)} is ${sketch(spec)}. Give it a zod 4 schema, or the result of calling ` +
      "overwrite, local, append, appendMessages, sum or reducer.",
  );
}

const invalid = (message: string) => new GraphError("INVALID_GRAPH", message);
