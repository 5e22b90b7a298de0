// `Object.freeze` does not reach what a Map, Set or Date holds, so their methods must refuse too.

export type Collection = Map<unknown, unknown> | Set<unknown>;
export type Freezable = Collection | Date;

/** Methods that throw. They are not enumerable, so a frozen value still equals an ordinary one. */
function throwingMethods(kind: string, methods: readonly string[], example: string) {
  const value = () => {
    throw new TypeError(`A ${kind} in a state is frozen. Write a new one, such as ${example}.`);
  };
  return methods.map((method) => [method, { value }] as const);
}

const DATE_SETTERS = Object.getOwnPropertyNames(Date.prototype).filter((name) =>
  name.startsWith("set"),
);

const THROWING_METHODS = {
  Map: throwingMethods(
    "Map",
    ["set", "delete", "clear", "getOrInsert", "getOrInsertComputed"].filter(
      (method) => method in Map.prototype,
    ),
    "new Map(old).set(key, value)",
  ),
  Set: throwingMethods("Set", ["add", "delete", "clear"], "new Set(old).add(item)"),
  Date: throwingMethods("Date", DATE_SETTERS, "new Date(old.getTime() + ms)"),
};

/** The class of a Map, Set or Date from any realm. A subclass has rules of its own, and is left alone. */
export function freezableKind(value: unknown): keyof typeof THROWING_METHODS | undefined {
  if (typeof value !== "object" || value === null) return undefined;
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === Date.prototype) return "Date";
  const name = prototype?.constructor?.name;
  if (name !== "Map" && name !== "Set" && name !== "Date") return undefined;
  const isSubclass = Object.getPrototypeOf(Object.getPrototypeOf(prototype) ?? {}) !== null;
  const isReal = Object.prototype.toString.call(value) === `[object ${name}]`;
  return isReal && !isSubclass ? name : undefined;
}

export const isFreezable = (value: unknown): value is Freezable =>
  freezableKind(value) !== undefined;

/** Those that were frozen here. A Map that someone else has frozen may have members that are not. */
const frozenCollections = new WeakSet<object>();

/** Freezes it in place. Its members are the caller's to freeze. */
export function freezeInstance<T extends Freezable>(value: T): T {
  const kind = freezableKind(value)!;
  for (const [name, method] of THROWING_METHODS[kind]) Object.defineProperty(value, name, method);
  if (kind !== "Date") frozenCollections.add(value);
  return Object.freeze(value);
}

export const isFrozenInstance = (value: Freezable): boolean =>
  Object.hasOwn(value, "setTime") ? Object.isFrozen(value) : frozenCollections.has(value);
