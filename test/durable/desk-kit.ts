import { expect, onTestFinished, vi } from "vitest";
import * as z from "zod";
import { append, appendMessages, defineState, extendMessage } from "rxfabric";
import { durable } from "rxfabric/durable";
import { sketch } from "./kit.js";

export const Desk = defineState({
  log: append(z.string()),
  messages: appendMessages(),
  to: z.string(),
});

export const until = (check) => vi.waitFor(check, { timeout: 15_000, interval: 5 });

/** A graph with a name on a store. Each `open()` stands for another process. */
export function deskOn(store, edges, nodes = {}) {
  const [calls, errors] = [[], []];
  const graph = sketch(edges, nodes, { state: Desk, calls }).build({ name: "desk" });
  function open(options = {}) {
    const onError = (error) => errors.push(error);
    const runs = durable(graph, { store, pollInterval: 5, onError, ...options });
    onTestFinished(() => void runs.close());
    return runs;
  }
  return { runs: open(), open, graph, calls, errors, store };
}

export const said = (content) => ({ messages: { role: "user", content } });

export const textsOf = (state) => state.messages.map(({ content }) => content);

/** Answers all that the user has said since the last whole reply. */
export function reply({ messages }) {
  const from = messages.findLastIndex(({ content }) => content.startsWith("re ")) + 1;
  const asked = messages.slice(from).filter(({ role }) => role === "user");
  return {
    messages: { role: "assistant", content: `re ${textsOf({ messages: asked }).join("+")}` },
  };
}

/** As `reply`, but its first call streams some text, and waits to be released. */
export function slowReply() {
  let arrive, release;
  const reached = new Promise((resolve) => (arrive = resolve));
  const released = new Promise((resolve) => (release = resolve));
  let isFirst = true;
  async function* node(state) {
    if (isFirst) {
      isFirst = false;
      yield { messages: extendMessage("slow", "Let me"), log: ["in flight"] };
      arrive();
      await released;
    }
    yield reply(state);
  }
  return { node, reached, release };
}

export async function isEventually(runs, runId, status) {
  await until(async () => expect((await runs.get(runId)).status).toBe(status));
  return runs.get(runId);
}

/** Puts the clock forward, for this test. Timers stay real. */
export function passTime(ms) {
  if (!vi.isFakeTimers()) vi.useFakeTimers({ toFake: ["Date"], shouldAdvanceTime: true });
  onTestFinished(() => void vi.useRealTimers());
  vi.setSystemTime(Date.now() + ms);
}
