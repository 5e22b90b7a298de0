import {
  GraphBuilder,
  START,
  append,
  appendMessages,
  defineState,
  local,
  send,
  sum,
} from "rxfabric";
import { config, firstValueFrom, map, timer, toArray } from "rxjs";
import { TestScheduler } from "rxjs/testing";
import { onTestFinished, vi } from "vitest";
import * as z from "zod";

export const State = defineState({
  log: append(z.string()),
  messages: appendMessages(),
  title: z.string(),
  total: sum(),
  item: local(z.number()),
});

/** A node that logs its name. */
export const logs = (_state, { node }) => ({ log: [node] });

/** A node that logs its name after `ms`. */
export const logsAfter = (ms) => (state, ctx) => timer(ms).pipe(map(() => logs(state, ctx)));

/** An `onError` that logs its node's name. */
export const recovers = (_error, state, ctx) => logs(state, ctx);

export const throws = (error) => () => {
  throw error;
};

/** Each node is a function, a graph, or `[node, options]`. */
function withNodes(nodes, state) {
  const builder = new GraphBuilder(state);
  for (const [name, node] of Object.entries(nodes)) builder.addNode(name, ...[node].flat());
  return builder;
}

/** The nodes one after another. */
export function chain(nodes, options = {}, state = State) {
  const builder = withNodes(nodes, state);
  const names = Object.keys(nodes);
  names.forEach((name, index) => builder.addEdge(names[index - 1] ?? START, name));
  return builder.build(options);
}

/** The nodes side by side. */
export function parallel(nodes, options = {}, state = State) {
  const builder = withNodes(nodes, state);
  for (const name of Object.keys(nodes)) builder.addEdge(START, name);
  return builder.build(options);
}

/** `a` sends the items 0, 1, … to `w`, and `j` joins them. */
export function fanOut(count, w, options = {}) {
  const items = Array.from({ length: count }, (_, item) => send("w", { item }));
  return withNodes({ a: logs, w, j: [logs, { actionMode: "settled" }] }, State)
    .addConditionEdge("a", () => items, { possibleTargets: ["w"] })
    .addEdge("w", "j")
    .setEntryPoint("a")
    .build(options);
}

/** `a`, over and over. */
export const endless = (a, options = {}) =>
  withNodes({ a }, State)
    .addEdge("a", "a")
    .setEntryPoint("a")
    .build({ maxTurns: Infinity, ...options });

export const valuesOf = (source$) => firstValueFrom(source$.pipe(toArray()));

export const failureOf = (promise) =>
  promise.then(
    () => Promise.reject(new Error("Expected a failure.")),
    (error) => error,
  );

/** Lets every pending promise callback run. */
export const tick = () => new Promise((resolve) => setImmediate(resolve));

/** Subscribes in virtual time, and gives what came and the frame in which the stream ended. */
export function virtually(source$) {
  const scheduler = new TestScheduler(() => {});
  const seen = { values: [], last: undefined, error: undefined, frame: undefined };
  scheduler.run(() => {
    source$.subscribe({
      next: (value) => seen.values.push((seen.last = value)),
      error: (error) => Object.assign(seen, { error, frame: scheduler.now() }),
      complete: () => (seen.frame = scheduler.now()),
    });
  });
  return seen;
}

/** Puts timers and `Date` on a fake clock that starts at 0, for the rest of the test. */
export function fakeClock() {
  vi.useFakeTimers({ now: 0 });
  onTestFinished(() => void vi.useRealTimers());
}

/** Runs the fake clock until nothing is due. Gives how the promise settled, and when. */
export async function timed(promise) {
  const seen = { value: undefined, error: undefined, at: undefined };
  promise.then(
    (value) => Object.assign(seen, { value, at: Date.now() }),
    (error) => Object.assign(seen, { error, at: Date.now() }),
  );
  await vi.runAllTimersAsync();
  return seen;
}

export const wait = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Run options that keep every event. */
export function recording() {
  const events = [];
  return {
    events,
    onEvent: (event) => void events.push(event),
    of: (type) => events.filter((event) => event.type === type),
  };
}

/** Collects, for the rest of the test, the errors that RxJS would report as unhandled. */
export function unhandledErrors() {
  const errors = [];
  config.onUnhandledError = (error) => errors.push(error);
  onTestFinished(() => void (config.onUnhandledError = null));
  return errors;
}

export const contents = ({ messages }) => messages.map(({ content }) => content);
