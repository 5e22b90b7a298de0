import { useEffect, useRef, useState } from "preact/hooks";
import type { Actions, Calls, Queries, Reply } from "../protocol/calls.js";
import type { Fault } from "../protocol/values.js";

type RequestOf<Name extends keyof Calls> = Parameters<Calls[Name]>[0];
type ResultOf<Name extends keyof Calls> = Awaited<ReturnType<Calls[Name]>>;

const token = new URLSearchParams(location.search).get("token") ?? "";
const THROTTLE = 100;
const GONE = "The inspector does not answer. Start it again, and open the address that it prints.";

/** Gives nothing if the result is the one that is `known`. */
async function call<Name extends keyof Calls>(
  name: Name,
  request: RequestOf<Name>,
  known = "",
): Promise<Reply<ResultOf<Name>> | undefined> {
  try {
    const url = `/api/${name}?${new URLSearchParams({ token, known })}`;
    const response = await fetch(url, { method: "POST", body: JSON.stringify(request) });
    if (response.status === 204) return undefined;
    if (!response.ok) return { fault: { message: await response.text() } };
    return (await response.json()) as Reply<ResultOf<Name>>;
  } catch {
    return { fault: { message: GONE } };
  }
}

/** Each makes a query ask again at once. */
const refreshers = new Set<() => void>();

/** Asks once. Rejects with a `Fault`. */
export async function ask<Name extends keyof Calls>(
  name: Name,
  request: RequestOf<Name>,
): Promise<ResultOf<Name>> {
  const reply = (await call(name, request))!;
  if ("fault" in reply) throw reply.fault;
  return reply.result;
}

export const act = <Name extends keyof Actions>(name: Name, request: RequestOf<Name>) =>
  ask(name, request).finally(() => refreshers.forEach((refresh) => refresh()));

export interface Answered<Result> {
  /** The latest that came. After the request has changed, it is the earlier one's for a moment. */
  readonly result?: Result | undefined;
  readonly fault?: Fault;
}

/**
 * Asks now, when the request changes, and again after each `pause`. One call is under way at a time,
 * and a slow one is repeated less often. Polling holds none of the six connections that a browser
 * allows to a server, so any number of tabs can be open.
 */
export function useQuery<Name extends keyof Queries>(
  name: Name,
  request: RequestOf<Name>,
  pause: number | ((result: ResultOf<Name> | undefined) => number),
): Answered<ResultOf<Name>> {
  const [answered, setAnswered] = useState<Answered<ResultOf<Name>>>({});
  const latest = useRef({ request, pause, refresh: () => {} });
  Object.assign(latest.current, { request, pause });

  useEffect(() => {
    let isOpen = true;
    let isStale = false;
    let known = "";
    let result: ResultOf<Name> | undefined;
    let wake = () => {};

    function refresh() {
      isStale = true;
      wake();
    }

    function take(reply: Reply<ResultOf<Name>>) {
      if ("tag" in reply) {
        known = reply.tag;
        result = reply.result;
        setAnswered({ result });
        return;
      }
      known = "";
      const { fault } = reply;
      // If the server is gone, what the page has stays, and one query says that no more will come.
      if (fault.message !== GONE) setAnswered({ fault });
      else if (name === "overview") setAnswered({ result, fault });
    }

    async function poll() {
      // The effect below refreshes at once, which should not make a second call.
      await Promise.resolve();

      while (isOpen) {
        isStale = false;
        const began = performance.now();
        const reply = await call(name, latest.current.request, known);
        if (reply) take(reply);
        // While the request keeps changing, as under a slider, the frames come first.
        if (isStale) await new Promise((resolve) => setTimeout(resolve, THROTTLE));
        if (isStale) continue;
        const { pause } = latest.current;
        const wanted = typeof pause === "number" ? pause : pause(result);
        await new Promise<void>((resolve) => {
          wake = resolve;
          if (wanted < Infinity) setTimeout(resolve, wanted + 2 * (performance.now() - began));
        });
      }
    }

    latest.current.refresh = refresh;
    refreshers.add(refresh);
    void poll();
    return () => {
      isOpen = false;
      refreshers.delete(refresh);
      wake();
    };
  }, [name]);

  useEffect(() => latest.current.refresh(), [JSON.stringify(request)]);
  return answered;
}

/** Milliseconds between looks at something that is moving, and at something that may. */
export const OFTEN = 150;
export const SELDOM = 700;
