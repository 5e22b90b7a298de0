import type { Draft } from "immer";
import * as z from "zod/mini";
import { adopt } from "./adopt-value.js";
import { produce } from "./draft.js";
import { Rules, type Author, type Field, type FieldKind, type FieldWrite } from "./field.js";
import { GraphError } from "../shared/graph-error.js";
import { aFunction, expect, optionFaults, required, type Expectations } from "../shared/options.js";
import { parseChanges, parseNewItems } from "./parse-changes.js";
import { madeFrom } from "./passed.js";
import { isPromiseLike, type DeepReadonly } from "../shared/plain.js";
import { isSchema, parse, startOf, type Start, type ZodSchema } from "./schema.js";
import { sealNewParts } from "./seal.js";
import { sketch } from "../shared/wording.js";
import { ownItem, withOwnItems } from "./own-item.js";

function requireSchema(kind: string, schema: unknown): ZodSchema {
  if (isSchema(schema)) return schema;
  const message = `${kind}() takes a zod 4 schema, such as z.string(), but got ${sketch(schema)}.`;
  throw new GraphError("INVALID_GRAPH", message);
}

const REDUCER_OPTIONS: Expectations = {
  update: expect("a zod 4 schema", isSchema),
  combine: aFunction,
};

function checkReducer(recipe: unknown, options: unknown): void {
  const where = () => "reducer()";
  const faults = [
    ...optionFaults(where, { recipe }, { recipe: required(aFunction) }),
    ...optionFaults(where, options, REDUCER_OPTIONS),
  ];
  if (faults.length > 0) throw new GraphError("INVALID_GRAPH", faults.join("\n"));
}

abstract class SchemaRules<Value, Update = Value> extends Rules<Value, Update> {
  readonly start: Start | undefined;

  constructor(
    readonly kind: FieldKind,
    override readonly schema: ZodSchema,
    override readonly updateSchema = schema,
  ) {
    super();
    // A local field is given by a send, so it is never asked of the input.
    this.start = startOf(schema) ?? (kind === "local" ? { value: undefined } : undefined);
  }

  parseUpdate(raw: unknown, _author: Author, _current: Value): Update {
    return parse(this.updateSchema, raw) as Update;
  }

  parseValue(raw: unknown, _author?: Author, earlier?: readonly Value[]): Value {
    return parseChanges(this.schema, raw, earlier?.[0]) as Value;
  }

  adopt(raw: unknown): Value {
    return adopt(this.schema, raw) as Value;
  }

  override vet({ kind, value }: FieldWrite): void {
    adopt(kind === "update" ? this.updateSchema : this.schema, value);
  }

  combine(_value: Value, other: Value): Value {
    return other;
  }
}

class LastWrite extends SchemaRules<unknown> {
  override parseUpdate(raw: unknown, author: Author, current: unknown): unknown {
    return this.parseValue(raw, author, [current]);
  }

  apply(_value: unknown, update: unknown): unknown {
    return update;
  }
}

type List = readonly unknown[];

class Append extends SchemaRules<List> {
  constructor(private readonly itemSchema: ZodSchema) {
    super("append", z.array(itemSchema));
  }

  override parseUpdate(raw: unknown, author: Author, current: List): List {
    return withOwnItems(super.parseUpdate(raw, author, current), raw as List);
  }

  /** An item that is kept from an earlier list has been parsed, and no transform may run twice. */
  override parseValue(raw: unknown, _author?: Author, earlier: readonly List[] = []): List {
    if (!Array.isArray(raw) || raw.length === 0) return super.parseValue(raw);
    return Object.freeze(
      parseNewItems(raw, earlier, (item) => ownItem(parse(this.itemSchema, item), item)),
    );
  }

  apply(list: List, items: List): List {
    // Spreading is many times faster than concat on a frozen array.
    return madeFrom(list, Object.freeze([...list, ...items]));
  }

  override combine(list: List, other: List): List {
    return this.apply(list, other);
  }

  override fuse(updates: readonly List[]): List {
    // `flat` takes several times as long, and a long stream fuses its whole list again and again.
    const items: unknown[] = [];
    for (const update of updates) for (const item of update) items.push(item);
    return items;
  }
}

class Sum extends SchemaRules<number> {
  apply(total: number, amount: number): number {
    return total + amount;
  }

  override combine(total: number, other: number): number {
    return total + other;
  }

  override fuse(amounts: readonly number[]): number {
    return amounts.reduce((total, amount) => total + amount, 0);
  }
}

type Recipe = (draft: never, update: never) => unknown;

class Reducer extends SchemaRules<unknown> {
  override readonly recipes: readonly unknown[];

  constructor(
    schema: ZodSchema,
    private readonly recipe: Recipe,
    private readonly options: { update?: ZodSchema; combine?: Recipe },
  ) {
    super("reducer", schema, options.update);
    this.recipes = [recipe, options.combine];
  }

  apply(value: unknown, update: unknown): unknown {
    return runRecipe(this.recipe, value, update);
  }

  override combine(value: unknown, other: unknown): unknown {
    return this.options.combine ? runRecipe(this.options.combine, value, other) : other;
  }
}

function runRecipe(recipe: Recipe, value: unknown, update: unknown): unknown {
  const next = produce(value, (draft) => recipe(draft, update as never));
  if (!isPromiseLike(next)) return madeFrom(value, sealNewParts(next, value));
  next.then(undefined, () => {});
  throw new TypeError("it returned a promise. A reducer must be synchronous and pure.");
}

/**
 * A field that each write replaces. A bare schema means the same.
 *
 * @example
 * defineState({ title: overwrite(z.string()) });
 */
export const overwrite = <Schema extends ZodSchema>(
  schema: Schema,
): Field<z.output<Schema>, z.input<Schema>, z.input<Schema>> =>
  new LastWrite("overwrite", requireSchema("overwrite", schema));

/**
 * A field for the item of a `send`. It returns to its starting value at `END`, and where branches
 * that differ in it meet. If its schema has no starting value, it is `undefined` outside an item.
 *
 * @example
 * defineState({ url: local(z.string()) });
 */
export const local = <Schema extends ZodSchema>(
  schema: Schema,
): Field<z.output<Schema>, z.input<Schema>, z.input<Schema>> =>
  new LastWrite("local", requireSchema("local", schema));

/**
 * A list to which each write, itself a list, is appended.
 *
 * @example
 * defineState({ log: append(z.string()) });
 */
export const append = <Item extends ZodSchema>(
  itemSchema: Item,
): Field<z.output<Item>[], z.input<Item>[], z.input<Item>[]> =>
  new Append(requireSchema("append", itemSchema));

/**
 * A number to which each write is added.
 *
 * @example
 * defineState({ tokens: sum() });
 */
export const sum = (): Field<number, number> => new Sum("sum", z.number());

type RecipeOf<Schema extends ZodSchema, Other> = (
  draft: Draft<z.output<Schema>>,
  other: Other,
) => DeepReadonly<z.output<Schema>> | void;

/**
 * A field with its own rule: a pure immer recipe that changes the draft or returns the new value.
 * `update` is the schema of a write, where it differs from the value's. `combine` joins two
 * `replace`s that never saw each other; without it the later one wins.
 *
 * @example
 * const votes = reducer(
 *   z.record(z.string(), z.number()),
 *   (draft, name) => void (draft[name] = (draft[name] ?? 0) + 1),
 *   { update: z.string() },
 * );
 */
export function reducer<Schema extends ZodSchema, Update extends ZodSchema = Schema>(
  schema: Schema,
  recipe: RecipeOf<Schema, z.output<Update>>,
  options: { update?: Update; combine?: RecipeOf<Schema, z.output<Schema>> } = {},
): Field<z.output<Schema>, z.input<Update>, z.input<Schema>> {
  checkReducer(recipe, options);
  return new Reducer(requireSchema("reducer", schema), recipe, options);
}
