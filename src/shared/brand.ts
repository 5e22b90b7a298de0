/**
 * Makes `instanceof Class` true for instances from any copy of rxfabric. A program that loads the
 * package by both `import` and `require` has two of each class. Subclasses are checked as usual.
 */
export function brand(Class: abstract new (...args: never[]) => object, name: string): void {
  const mark = Symbol.for(`rxfabric.${name}`);
  Object.defineProperty(Class.prototype, mark, { value: true });
  Object.defineProperty(Class, Symbol.hasInstance, {
    value(this: unknown, value: unknown): boolean {
      if (this !== Class) return Function.prototype[Symbol.hasInstance].call(this, value);
      // What a prototype inherits counts, so `Class.prototype` is no instance, as with any class.
      const prototype: unknown = typeof value === "object" && value && Object.getPrototypeOf(value);
      return !!prototype && mark in (prototype as object);
    },
  });
}
