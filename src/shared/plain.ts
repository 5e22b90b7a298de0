/** A state or a delta, before its fields are known. */
export type Values = Readonly<Record<string, unknown>>;

/** True for an object literal from any realm; false for a list or a class instance. */
export function isPlainObject(value: unknown): value is Values {
  if (typeof value !== "object" || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || !prototype || !Object.getPrototypeOf(prototype);
}

export const isPromiseLike = (value: unknown): value is PromiseLike<unknown> =>
  typeof (value as PromiseLike<unknown> | undefined)?.then === "function";

/** Like `T`, and readonly all the way down. Functions and other built-in classes stay as they are. */
export type DeepReadonly<T> = unknown extends T
  ? T
  : T extends Opaque
    ? T
    : T extends ReadonlyMap<infer Key, infer Value>
      ? ReadonlyMap<Key, Value> extends Omit<T, keyof Map<Key, Value>>
        ? ReadonlyMap<DeepReadonly<Key>, DeepReadonly<Value>>
        : T
      : T extends ReadonlySet<infer Item>
        ? ReadonlySet<Item> extends Omit<T, keyof Set<Item>>
          ? ReadonlySet<DeepReadonly<Item>>
          : T
        : T extends readonly unknown[]
          ? T[number][] extends T
            ? // Unlike a mapped list, this form is expanded lazily, as a recursive type such as JSON needs.
              readonly DeepReadonly<T[number]>[]
            : { readonly [Key in keyof T]: DeepReadonly<T[Key]> }
          : { [Key in keyof T]: T[Key] } extends T
            ? { readonly [Key in keyof T]: DeepReadonly<T[Key]> }
            : T;

type Opaque =
  | string
  | number
  | boolean
  | bigint
  | symbol
  | null
  | undefined
  | Date
  | RegExp
  | Error
  | ArrayBuffer
  | ArrayBufferView
  | ((...args: never[]) => unknown);
