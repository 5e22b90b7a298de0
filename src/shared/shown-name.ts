/** How lanes, pictures and spans name a step: by its node, which a compensation shares with what it undoes. */
export const shownName = (step: {
  readonly node: string;
  readonly compensates?: string | undefined;
}): string => (step.compensates ? `${step.node} (undo)` : step.node);
