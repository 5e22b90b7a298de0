import { onTestFinished, vi } from "vitest";

/** Makes this process a page whose tab can be hidden and shown. */
export function useTab(visibilityState = "visible") {
  const page = Object.assign(new EventTarget(), { visibilityState });
  vi.stubGlobal("document", page);
  onTestFinished(() => void vi.unstubAllGlobals());
  const become = (state) => () => {
    page.visibilityState = state;
    page.dispatchEvent(new Event("visibilitychange"));
  };
  return { hide: become("hidden"), show: become("visible") };
}

/** Time that goes by as usual, and that `skip` can also move on. */
export function useSkippableTime() {
  vi.useFakeTimers({
    toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval", "Date"],
    shouldAdvanceTime: true,
  });
  onTestFinished(() => void vi.useRealTimers());
  return (ms) => vi.advanceTimersByTimeAsync(ms);
}

/** A way to a handler that can go down, and that counts its open event streams. */
export function network(handler) {
  const streams = new Set();
  const net = {
    isDown: false,
    streams,
    goDown() {
      net.isDown = true;
      for (const cut of streams) cut();
    },
    async fetch(url, init = {}) {
      if (net.isDown) throw new TypeError("Failed to fetch");
      const response = await handler(new Request(new URL(url, "http://localhost"), init));
      if (response.headers.get("content-type") !== "text/event-stream") return response;
      const { readable, writable } = new TransformStream();
      const line = new AbortController();
      const cut = () => line.abort(new TypeError("network error"));
      streams.add(cut);
      void response.body
        .pipeTo(writable, { signal: line.signal })
        .catch(() => {})
        .finally(() => streams.delete(cut));
      return new Response(readable, response);
    },
  };
  return net;
}
