import { isAsyncIterable, siteText } from "../engine/index.js";
import { compile } from "../plan/compile.js";
import { isSubgraph, type Plan, type UserFunction } from "../plan/plan.js";
import { isPromiseLike } from "../shared/plain.js";

/** A copy of a plan that tells `onPromise` whose code has given a promise or an async iterable. */
export function watchPromises(
  plan: Plan,
  onPromise: (who: string) => void,
  path: readonly string[] = [],
): Plan {
  const watch =
    (code: UserFunction, part: string, name: string): UserFunction =>
    (...args) => {
      const result = code(...args);
      if (isPromiseLike(result) || isAsyncIterable(result)) {
        onPromise(part + siteText({ path, node: { name } }));
      }
      return result;
    };

  const nodes = plan.nodes.map(({ name, body, settings }) => ({
    name,
    body: isSubgraph(body)
      ? watchPromises(body, onPromise, [...path, name])
      : watch(body, "", name),
    settings: {
      ...settings,
      compensate: settings.compensate && watch(settings.compensate, "the compensation of ", name),
      onError: settings.onError && watch(settings.onError, "the onError of ", name),
    },
  }));
  const links = plan.links.map((link) =>
    "router" in link
      ? { ...link, router: watch(link.router, "the router of ", link.source) }
      : link,
  );
  return compile({ ...plan, nodes, links });
}
