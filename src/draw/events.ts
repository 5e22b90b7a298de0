import type { GraphEvent } from "../engine/index.js";

type Loosened<Event> = Event extends { readonly state: unknown } | { readonly type: "rollback" }
  ? Omit<Event, "state" | "error"> & { readonly state?: unknown; readonly error?: unknown }
  : Event;

/** An event of any graph, live or from a durable run's past, where `state` may be missing. */
export type DrawableEvent = Loosened<GraphEvent<unknown, unknown, unknown>>;
