import type { PlayerData, PlayerStep } from "../player-data.js";
import { byId, plot } from "./elements.js";

export interface Step extends PlayerStep {
  readonly element: SVGGElement;
  readonly lane: Element;
  /** The middle of its bar. */
  readonly y: number;
  readonly hasError: boolean;
}

const data = JSON.parse(byId("run").textContent) as PlayerData;

export const { stops, changes, values } = data;

function drawnSteps(): Step[] {
  const drawn: Step[] = [];
  for (const element of plot.querySelectorAll<SVGGElement>("[data-step]")) {
    const index = Number(element.dataset.step);
    const step = data.steps[index]!;
    const bar = element.querySelector(".rxf-bar")!;
    const y = Number(bar.getAttribute("y")) + Number(bar.getAttribute("height")) / 2;
    const hasError = step.details.some(([heading]) => heading === "Errors");
    drawn[index] = { ...step, element, lane: element.parentElement!, y, hasError };
  }
  return drawn;
}

/** In the order in which they started. */
export const steps: readonly Step[] = drawnSteps();
