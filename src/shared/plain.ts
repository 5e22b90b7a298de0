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

/** Compares lists, plain objects and dates by content, and anything else by identity. */
export function same(a: unknown, b: unknown): boolean {
  if (Object.is(a, b)) return true;
  if (Array.isArray(a) && Array.isArray(b)) {
    return a.length === b.length && a.every((item, index) => same(item, b[index]));
  }
  if (a instanceof Date && b instanceof Date) return a.getTime() === b.getTime();
  if (!isPlainObject(a) || !isPlainObject(b)) return false;
  const keys = Object.keys(a);
  return (
    keys.length === Object.keys(b).length &&
    keys.every((key) => Object.hasOwn(b, key) && same(a[key], b[key]))
  );
}

/** Like `T`, and readonly all the way down. Functions and built-in classes stay as they are. */
export type DeepReadonly<T> = unknown extends T
  ? T
  : T extends Opaque
    ? T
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
  | ReadonlyMap<unknown, unknown>
  | ReadonlySet<unknown>
  | ((...args: never[]) => unknown);
