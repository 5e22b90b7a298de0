import type { Draft, DraftLink, DraftNode } from "../plan/plan.js";
import type { Values } from "../shared/plain.js";
import type { Shape } from "../state/define-state.js";
import { MISSING, type Place } from "./codecs.js";
import type { Path } from "./defects.js";
import { DOCUMENT } from "./document.js";

/** A draft, with the place in the document of each of its nodes and links. */
export interface Located {
  readonly draft: Draft;
  readonly paths: Readonly<Record<"nodes" | "links", readonly Path[]>>;
}

export function fromOwnFormat(
  { $schema: _forEditors, ...document }: Values,
  place: Place,
): Located {
  const { defects } = place;
  const { state, nodes = [], edges = [], ...settings } = DOCUMENT.load(document, place) as Values;
  if (state === undefined) defects.add(["state"], "give the name of one of the registry's states.");
  const located = (list: unknown, key: string) =>
    (list as (Values | undefined)[]).flatMap((item, at) => (item ? { item, path: [key, at] } : []));
  const ownNodes = located(nodes, "nodes");
  const ownEdges = located(edges, "edges");

  function nodeOf({ item, path }: { item: Values; path: Path }): DraftNode {
    const { name, function: code, graph, ...settings } = item;
    if (!code === !graph) defects.add(path, "a node has either a function or a graph.");
    return { name, body: (code ?? graph ?? MISSING) as unknown, settings } as DraftNode;
  }

  function linkOf({ item, path }: { item: Values; path: Path }): DraftLink {
    const { source, target, router, ...settings } = item;
    if (router && target !== undefined)
      defects.add(path, "an edge has either a target, or a router and possibleTargets.");
    return { source, ...(router ? { router } : { target }), settings } as DraftLink;
  }

  return {
    draft: {
      shape: state as Shape,
      nodes: ownNodes.map(nodeOf),
      links: ownEdges.map(linkOf),
      settings,
    },
    paths: { nodes: ownNodes.map(({ path }) => path), links: ownEdges.map(({ path }) => path) },
  };
}
