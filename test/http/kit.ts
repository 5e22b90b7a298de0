import { serve as listen } from "@hono/node-server";
import { GraphBuilder, append, appendMessages, defineState, extendMessage } from "rxfabric";
import { connect } from "rxfabric/client";
import { durable, memoryStore } from "rxfabric/durable";
import { serve } from "rxfabric/http";
import { Subject, map } from "rxjs";
import { onTestFinished, vi } from "vitest";
import * as z from "zod";

export const State = defineState({
  messages: appendMessages(),
  aside: appendMessages(),
  log: append(z.string()),
  data: z.any().optional(),
  secret: z.string().default("hidden-at-first"),
});

export const say = (content) => ({ messages: { role: "user", content } });
export const eventually = (check) => vi.waitFor(check, { timeout: 15_000, interval: 5 });
export const graphOf = (node, options?) =>
  new GraphBuilder(State).addNode("reply", node, options).setEntryPoint("reply").build();

/** A node whose tokens the test gives: each attempt adds its Subject to `attempts`. */
export function scriptedReply() {
  const attempts = [];
  const node = (_, { runId }) => {
    const tokens$ = new Subject();
    attempts.push(tokens$);
    return tokens$.pipe(map((token) => ({ messages: extendMessage(`reply ${runId}`, token) })));
  };
  const attempt = (at) => eventually(() => attempts[at] ?? Promise.reject(new Error("not yet")));
  return { node, attempts, attempt };
}

/** A served graph, with a record of what its store and its `onError` are told. */
export function served(graph, options = {}, inner = memoryStore()) {
  const [storeCalls, reported] = [[], []];
  const store = Object.fromEntries(
    Object.entries(inner).map(([name, method]) => [
      name,
      (...args) => (storeCalls.push(name), method(...args)),
    ]),
  );
  const runs = durable(graph, { store, onError: (error) => reported.push(error) });
  const handler = serve(runs, { authorize: () => true, ...options });
  onTestFinished(async () => {
    for (const { runId } of await inner.list({ status: "running" })) await runs.cancel(runId);
    await runs.close();
  });

  const fetch = (url, init?) => handler(new Request(new URL(url, "http://localhost"), init));
  async function post(path, body, headers = {}) {
    const response = await fetch(path, {
      method: "POST",
      headers: { "content-type": "application/json", ...headers },
      body: typeof body === "string" ? body : JSON.stringify(body),
    });
    return { status: response.status, ...(await response.json()) };
  }
  const client = () => connect("/", { fetch });
  return { runs, store, handler, fetch, post, client, storeCalls, reported };
}

/** Puts a handler on a loopback port. */
export async function onPort(handler) {
  const options = { fetch: handler, hostname: "127.0.0.1", port: 0, overrideGlobalObjects: false };
  const server = await new Promise((resolve) => {
    const started = listen(options, () => resolve(started));
  });
  const drop = () => server.closeAllConnections();
  onTestFinished(() => (server.close(), drop()));
  return { url: `http://127.0.0.1:${server.address().port}`, drop };
}

/** Collects what a thread's `progress$` gives until the test ends. */
export function watch(thread) {
  const watcher = {
    seen: [],
    error: undefined,
    get now() {
      return this.seen.at(-1);
    },
    get texts() {
      return this.now?.state.messages.map(({ content }) => content);
    },
    leave: () => subscription.unsubscribe(),
  };
  const subscription = thread.progress$.subscribe({
    next: (progress) => watcher.seen.push(progress),
    error: (error) => (watcher.error = error),
  });
  onTestFinished(watcher.leave);
  return watcher;
}

/** Collects the text of an event stream until the test ends. */
export function tap(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  const wire = { text: "", hasEnded: false };
  void (async () => {
    for (let read; !(read = await reader.read()).done;) wire.text += read.value;
    wire.hasEnded = true;
  })();
  onTestFinished(() => reader.cancel());
  return wire;
}
