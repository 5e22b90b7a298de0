import { Questions } from "./interrupt.js";
import type { Step } from "./step.js";

/** One call of user code. Most calls use little of it, so each part is made when first asked for. */
export class Call {
  private outcome: "finished" | "abandoned" | undefined = undefined;
  private controller: AbortController | undefined;
  private asked: Questions | undefined;

  constructor(readonly step: Step) {}

  get hasEnded(): boolean {
    return this.outcome !== undefined;
  }

  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.outcome === "abandoned") this.controller.abort();
    return this.controller.signal;
  }

  get questions(): Questions {
    return (this.asked ??= new Questions(this.step));
  }

  /** Its signal aborts unless it has finished. */
  end(outcome: "finished" | "abandoned"): void {
    if (this.outcome) return;
    this.outcome = outcome;
    this.asked?.withdraw();
    if (outcome === "abandoned") this.controller?.abort();
  }
}
