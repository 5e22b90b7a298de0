// The parts of the page that run-page.ts makes.

export const byId = <Kind extends HTMLElement = HTMLElement>(id: string): Kind =>
  document.getElementById(id) as Kind;

/** The two panels that scroll. */
export const chart = byId("chart");
export const graph = byId("graph");

export const plot = byId("plot");
export const plotGroup = plot.querySelector<SVGGElement>(".rxf-plot")!;
