const SEND = Symbol.for("rxfabric.send");

/** The route that `send` makes. */
export interface Send<Target extends string = string, Delta = unknown, Filter = unknown> {
  readonly target: Target;
  readonly delta: Delta | undefined;
  readonly stateFilter: Filter | undefined;
}

export const makeSend = <Target extends string, Delta, Filter>(
  target: Target,
  delta: Delta | undefined,
  stateFilter: Filter | undefined,
) => ({ target, delta, stateFilter, [SEND]: true }) as Send<Target, Delta, Filter>;

export const isSend = (value: unknown): value is Send =>
  typeof value === "object" && value !== null && SEND in value;
