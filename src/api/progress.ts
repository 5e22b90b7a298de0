import { Observable, defer, ignoreElements, tap, onErrorResumeNextWith } from "rxjs";
import type { CallNews, GraphEvent } from "../engine/index.js";
import type { Plan } from "../plan/plan.js";
import type { GraphError } from "../shared/graph-error.js";
import type { Values } from "../shared/plain.js";
import { toolCallIdAt } from "../shared/role.js";
import type { Start } from "./views.js";

/** A graph that a step is running by `ctx.call`, as a `graphTool` does. */
export interface CallProgress {
  /** The `callId` of the events within it. */
  readonly id: string;
  /** The calling node. */
  readonly node: string;
  /** Present if an agent's tool has made the call. */
  readonly toolCallId?: string;
  /** The called graph's own nodes that have a step at work, each once. */
  readonly running: readonly string[];
  /** The called graph's live state. */
  readonly state: Values;
}

/** A run as a user interface shows it. */
export interface Progress<State = Values> {
  /** Live state; the final state when done, and everything written so far when failed. */
  readonly state: State;
  /** The graph's own nodes that have a step in flight, each once. */
  readonly running: readonly string[];
  /** The calls in flight at any depth, in the order in which they began. */
  readonly calls: readonly CallProgress[];
  readonly status: "running" | "done" | "failed";
  readonly error: GraphError | undefined;
}

type StepEvent = Extract<GraphEvent, { type: "node-start" | "node-end" }>;

/** Counts the steps in flight of one graph's own nodes, which are `depth` nodes deep in their run. */
class RunningNodes {
  private readonly steps = new Map<string, number>();

  constructor(private readonly depth: number) {}

  /** The nodes that run, if the event has changed which. */
  after({ type, node, path }: StepEvent): string[] | undefined {
    const { steps } = this;
    if (path.length !== this.depth) return undefined;
    const nodesBefore = steps.size;
    const count = (steps.get(node) ?? 0) + (type === "node-start" ? 1 : -1);
    if (count > 0) steps.set(node, count);
    else steps.delete(node);
    return steps.size === nodesBefore ? undefined : [...steps.keys()];
  }

  /** The same, after all but these nodes have been stopped. */
  keep(goesOn: (node: string) => boolean): string[] | undefined {
    const stopped = [...this.steps.keys()].filter((node) => !goesOn(node));
    for (const node of stopped) this.steps.delete(node);
    return stopped.length === 0 ? undefined : [...this.steps.keys()];
  }
}

export const progress$ = (start: Start, plan: Plan): Observable<Progress> =>
  new Observable((subscriber) => {
    const nodesByCall = new Map<string | undefined, RunningNodes>([
      [undefined, new RunningNodes(0)],
    ]);
    let now: Progress = {
      state: plan.shape.start,
      running: [],
      calls: [],
      status: "running",
      error: undefined,
    };
    const show = (change: Partial<Progress>) => {
      now = { ...now, ...change };
      subscriber.next(now);
    };
    const showCall = (id: string, change: Partial<CallProgress>) =>
      show({ calls: now.calls.map((call) => (call.id === id ? { ...call, ...change } : call)) });

    const keepRunning = (goesOn: (node: string) => boolean) => {
      const running = nodesByCall.get(undefined)!.keep(goesOn);
      if (running) show({ running });
    };
    const isUndoable = (name: string) =>
      plan.planNodes.some((node) => node.name === name && node.settings.compensate);

    const listener = (event: GraphEvent) => {
      // A rollback stops every step that has no `compensate`, and no event says so.
      if (event.type === "rollback" && !event.within) keepRunning(isUndoable);
      if (event.type === "node-start" && event.compensates && event.path.length === 0)
        keepRunning(() => false);
      if (event.type !== "node-start" && event.type !== "node-end") return;
      const running = nodesByCall.get(event.callId)?.after(event);
      if (running && event.callId) showCall(event.callId, { running });
      else if (running) show({ running });
    };

    const onCall = ({ caller, id, state }: CallNews) => {
      if (!state) {
        if (nodesByCall.delete(id)) show({ calls: now.calls.filter((call) => call.id !== id) });
        return;
      }
      if (nodesByCall.has(id)) return showCall(id, { state });
      nodesByCall.set(id, new RunningNodes(caller.path.length + 1));
      const toolCallId = toolCallIdAt(caller);
      const origin = {
        id,
        node: caller.node.name,
        ...(toolCallId !== undefined && { toolCallId }),
      };
      show({ calls: [...now.calls, { ...origin, running: [], state }] });
    };

    defer(() => start({ listener, onCall, onState: (state) => show({ state }) }))
      .pipe(
        tap({
          next: (state) => show({ state, running: [], calls: [], status: "done" }),
          error: (error: GraphError) =>
            show({
              state: error.state ?? now.state,
              running: [],
              calls: [],
              status: "failed",
              error,
            }),
        }),
        ignoreElements(),
        onErrorResumeNextWith(),
      )
      .subscribe(subscriber);
  });
