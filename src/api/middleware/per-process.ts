import { controlsOf, type Middleware } from "../../engine/index.js";

/** A middleware with state of its own. A simulated process gets a new one, as a real process would. */
export function perProcess<State, Context>(
  make: () => Middleware<State, Context>,
): Middleware<State, Context> {
  const real = make();
  const simulated = new WeakMap<object, Middleware<State, Context>>();
  return (attempt, next) => {
    const { process } = controlsOf(attempt);
    if (!process) return real(attempt, next);
    if (!simulated.has(process)) simulated.set(process, make());
    return simulated.get(process)!(attempt, next);
  };
}
