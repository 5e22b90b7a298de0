import { GraphError } from "../shared/graph-error.js";
import type { Values } from "../shared/plain.js";
import { messageOf, quote, quoteAll } from "../shared/wording.js";
import { defineState, type FieldSpecs, type Shape } from "../state/define-state.js";
import { parseDelta } from "../state/write.js";
import type { Setup, State } from "./setup.js";

const AUTHOR = { node: "tool", newId: () => "unused" };

/** What one call of a `stepTool` writes. It is held back until the call has its result. */
export class ToolWrites {
  private readonly deltas: Values[] = [];
  private hasEnded = false;

  constructor(
    private readonly setup: Setup,
    private readonly state: State,
    private readonly tool: string,
  ) {}

  /** It checks at once, so that a write that does not fit fails the call and not the run. */
  readonly write = (delta: Values): void => {
    if (this.hasEnded) throw this.refusal("after it had ended. Await the work that writes.");
    const { fields: all = {} } = this.setup.options;
    const { activeAgent, ...others } = all as Values;
    const fields = this.setup.handoffs ? others : all;
    const stray = Object.keys(Object(delta) as object).find((name) => !Object.hasOwn(fields, name));
    if (stray !== undefined) {
      const names = quoteAll(Object.keys(fields)) || "none";
      throw this.refusal(`${quote(stray)}, but the agent's fields are: ${names}.`);
    }
    try {
      parseDelta(
        defineState(fields as FieldSpecs) as Shape,
        delta,
        AUTHOR,
        this.state as unknown as Values,
      );
    } catch (cause) {
      throw this.refusal(`what does not fit. ${messageOf(cause)}`);
    }
    this.deltas.push(delta);
  };

  end(): readonly Values[] {
    this.hasEnded = true;
    return this.deltas;
  }

  private refusal(what: string): GraphError {
    return new GraphError("INVALID_UPDATE", `The tool ${quote(this.tool)} wrote ${what}`);
  }
}
