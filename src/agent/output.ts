import { startWith } from "rxjs";
import * as z from "zod/mini";
import { controlsOf, type Attempt, type Middleware } from "../engine/index.js";
import type { Values } from "../shared/plain.js";
import { messageOf } from "../shared/wording.js";
import { replace } from "../state/directives.js";
import { textOf, type Reply } from "../state/read-message.js";
import { safeParse, type ZodSchema } from "../state/schema.js";
import { modelCallsIn } from "./next-step.js";
import type { State } from "./setup.js";

const WHY_NOT: Readonly<Record<string, string>> = {
  "content-filter":
    "The model refused to answer (content-filter), so there is nothing to fit outputSchema.",
  length: "The reply was cut off (length) before it fitted outputSchema. Raise maxOutputTokens.",
};

/** What to write to `output`. The field applies the schema's transforms itself. */
export function outputOf(reply: Reply, schema: ZodSchema | undefined): unknown {
  const text = textOf(reply);
  if (!schema) return text;
  const misfit = (why: string, cause: unknown) =>
    new Error(
      WHY_NOT[String(reply.finish_reason)] ?? `The reply does not fit outputSchema:${why}`,
      {
        cause,
      },
    );
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch (cause) {
    throw misfit(` it is not JSON (${messageOf(cause)}).`, cause);
  }
  const { error } = safeParse(schema, json);
  if (error) throw misfit(`\n${z.prettifyError(error)}`, error);
  return json;
}

/** A graph around the agent may share the field, with a schema that refuses `undefined`. */
function mayBeCleared(attempt: Attempt<State>): boolean {
  for (let around = controlsOf(attempt).arrival.outer; around; around = around.outer) {
    const rules = around.frame.shape.byName.get("output")?.rules;
    if (!rules) break;
    if (!rules.start || rules.start.value !== undefined) return false;
  }
  return true;
}

/** The write, if one is needed, by which a turn that is unfinished does not show the last turn's answer. */
export function clearingOf(attempt: Attempt<State>): Values[] {
  const { state } = attempt;
  if (state.output === undefined || !mayBeCleared(attempt)) return [];
  return [{ output: replace(undefined), agentTurn: { modelCalls: modelCallsIn(state) } }];
}

/** Around the node `model`. */
export const clearOutput: Middleware<State> = (attempt, next) => {
  const [clearing] = clearingOf(attempt);
  return clearing ? next().pipe(startWith(clearing)) : next();
};
