const standIns = new WeakSet<object>();

/** Marks a node that only repeats recorded writes, which were accepted when they were made. */
export function asStandIn<Node extends object>(node: Node): Node {
  standIns.add(node);
  return node;
}

export const isStandIn = (node: unknown): boolean => standIns.has(node as object);
