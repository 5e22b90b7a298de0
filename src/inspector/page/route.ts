import { useEffect, useState } from "preact/hooks";

/** What the page shows. It is the URL's fragment, so a link names a run and a step. */
export interface Route {
  readonly run?: string | undefined;
  readonly step?: string | undefined;
  /** The run that `run` is compared with. */
  readonly against?: string | undefined;
  readonly thread?: string | undefined;
  /** The name of a memory, and its key. */
  readonly memory?: string | undefined;
  readonly key?: string | undefined;
  readonly view?: "start" | "schedules" | "memory" | undefined;
}

const URL_DELAY = 100;

export function hrefOf(route: Route): string {
  const given = Object.entries(route).filter(([, value]) => value !== undefined);
  return `#${new URLSearchParams(given as string[][])}`;
}

export function go(route: Route): void {
  location.hash = hrefOf(route);
}

const read = (): Route => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

export function useRoute(): Route {
  const [route, setRoute] = useState(read);
  useEffect(() => {
    const update = () => setRoute(read());
    addEventListener("hashchange", update);
    update();
    return () => removeEventListener("hashchange", update);
  }, []);
  return route;
}

/** The chosen step. The URL follows a moment later, since browsers ration changes to it. */
export function useStep(route: Route): [string | undefined, (step: string | undefined) => void] {
  const [step, setStep] = useState(route.step);
  useEffect(() => setStep(route.step), [route]);
  useEffect(() => {
    function write() {
      if (read().run === route.run) history.replaceState(null, "", hrefOf({ ...read(), step }));
    }
    const timer = setTimeout(write, URL_DELAY);
    return () => clearTimeout(timer);
  }, [step]);
  return [step, setStep];
}

/** A setting that outlasts a reload. It is in the URL's query, which a link leaves as it is. */
export function useSetting(name: string): [string, (value: string) => void] {
  const [value, setValue] = useState(() => new URLSearchParams(location.search).get(name) ?? "");
  useEffect(() => {
    function write() {
      const url = new URL(location.href);
      if (value) url.searchParams.set(name, value);
      else url.searchParams.delete(name);
      if (url.href !== location.href) history.replaceState(null, "", url);
    }
    const timer = setTimeout(write, URL_DELAY);
    // Going back brings an earlier query.
    addEventListener("hashchange", write);
    return () => {
      clearTimeout(timer);
      removeEventListener("hashchange", write);
    };
  }, [value]);
  return [value, setValue];
}
