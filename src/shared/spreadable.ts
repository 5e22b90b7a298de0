/**
 * Gives the function that makes a class's instances look like plain objects, so that `{ ...object }`
 * reads their getters. Own getters would do the same, at many times the cost for each instance.
 */
export function spreadable<T extends object>({ prototype }: { prototype: T }): (instance: T) => T {
  const getters = Reflect.ownKeys(prototype).filter((key) => key !== "constructor");
  const handler: ProxyHandler<T> = {
    // A getter must see the instance itself, which has the private fields.
    get: (instance, key): unknown => instance[key as keyof T],
    ownKeys: (instance) => [...new Set([...getters, ...Reflect.ownKeys(instance)])],
    getOwnPropertyDescriptor: (instance, key) =>
      Reflect.getOwnPropertyDescriptor(instance, key) ??
      (getters.includes(key)
        ? { get: (): unknown => instance[key as keyof T], enumerable: true, configurable: true }
        : undefined),
  };
  return (instance) => new Proxy(instance, handler);
}
