import { Subject, takeWhile } from "rxjs";
import { onTestFinished, vi } from "vitest";
import { GraphBuilder, appendMessages, defineState, extendMessage } from "rxfabric";
import { durable, memoryStore } from "rxfabric/durable";

export const Chat = defineState({ messages: appendMessages() });

export const hi = { messages: { role: "user", content: "Hi" } };

export const textOf = ({ state }) => state.messages.map(({ content }) => content).join("|");

export const until = (check) => vi.waitFor(check, { timeout: 10_000, interval: 2 });

/** A model whose reply the test dictates. `say` waits until an attempt is listening. */
export function dictated() {
  let attempt$;
  const listening = () => until(() => void (attempt$?.observed || raise("nobody listens")));
  const model = { contexts: [], id: undefined };
  return Object.assign(model, {
    node(_state, ctx) {
      model.contexts.push(ctx);
      model.id = `${ctx.runId} ${ctx.stepId}`;
      return (attempt$ = new Subject()).pipe(takeWhile((delta) => delta !== "end"));
    },
    async say(...words) {
      await listening();
      for (const word of words) attempt$.next({ messages: extendMessage(model.id, word) });
    },
    end: () => listening().then(() => attempt$.next("end")),
    fail: () => listening().then(() => attempt$.error(new RangeError("cut off"))),
  });
}

function raise(message) {
  throw new Error(message);
}

export const chatOf = (node, options = {}) =>
  new GraphBuilder(Chat)
    .addNode("reply", node, options)
    .setEntryPoint("reply")
    .build({ name: "chat" });

/** Another object for the same store is as another process: it hears nothing in memory. */
export function opened(graph, store = memoryStore(), options = {}) {
  const runs = durable(graph, { store, pollInterval: 5, onError: () => {}, ...options });
  onTestFinished(() => runs.close());
  return runs;
}

/** Subscribes, and keeps all that comes. */
export function watching(stream$) {
  const watcher = {
    values: [],
    ending: undefined,
    get last() {
      return watcher.values.at(-1);
    },
    /** Each text that was shown, without repeats in a row. */
    get texts() {
      return watcher.values.map(textOf).filter((text, at, all) => text !== all[at - 1]);
    },
    shows: (text) =>
      until(() => void (textOf(watcher.last) === text || raise(`shows ${watcher.texts}`))),
    reaches: (status) =>
      until(
        () =>
          void (
            watcher.last?.status === status ||
            raise(`is ${watcher.last?.status}: ${watcher.ending}`)
          ),
      ),
    ends: () => until(() => watcher.ending ?? raise("goes on")),
    leave: () => subscription.unsubscribe(),
  };
  const subscription = stream$.subscribe({
    next: (value) => watcher.values.push(value),
    error: (error) => (watcher.ending = error),
    complete: () => (watcher.ending = "complete"),
  });
  onTestFinished(watcher.leave);
  return watcher;
}
