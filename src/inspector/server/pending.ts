import type { StoredRun } from "../../durable/journal/run-repository.js";
import { isBreakpoint } from "../../durable/journal/step-record.js";
import { openWaits } from "../../durable/read/look-back.js";
import type { Recording } from "rxfabric/durable";
import type { Pending } from "../protocol/run.js";
import type { Schema } from "../protocol/values.js";
import { toJson } from "./to-json.js";

type Waits = Pick<Pending, "questions" | "waits" | "breakpoints">;

export const NO_WAITS: Waits = { questions: [], waits: [], breakpoints: [] };

export function storedWaits({ index, record }: StoredRun): Waits {
  const { interrupts, waits = [] } = openWaits(index, record.status);
  const isStop = ({ id }: { id: string }) => isBreakpoint(index.waitOf(id)!);
  const refusals = new Map<string, string>();
  for (const id of index.openIds()) {
    const wait = index.waitOf(id)!;
    const reason = index.recordOf(wait.step)?.refusals.get(id);
    if (wait.type === "wait" && reason)
      refusals.set(JSON.stringify([wait.node, wait.name]), reason);
  }
  return {
    questions: interrupts
      .filter((interrupt) => !isStop(interrupt))
      .map(({ id, node, value, schema, refused, until }) => ({
        id,
        node,
        refused,
        until,
        value: toJson(value),
        schema: schema as Schema | undefined,
      })),
    waits: waits.map((wait) => ({
      ...wait,
      refused: refusals.get(JSON.stringify([wait.node, wait.name])),
    })),
    breakpoints: interrupts.filter(isStop).map(({ node }) => node),
  };
}

/** What a recording was waiting for when it was made. */
export function recordedWaits({ steps, status }: Recording): Waits {
  if (status !== "paused") return NO_WAITS;
  const openIn = <Wait extends { status: string }>(node: string, waits: readonly Wait[]) =>
    waits.filter((wait) => wait.status === "open").map((wait) => ({ ...wait, node }));
  const questions = steps.flatMap((step) => openIn(step.node, step.questions));
  const waits = steps.flatMap((step) => openIn(step.node, step.waits));
  return {
    questions: questions.map(({ id, node, value, until }) => ({
      id,
      node,
      until,
      value: toJson(value),
      schema: undefined,
      refused: undefined,
    })),
    waits: waits
      .filter(({ kind }) => kind !== "breakpoint")
      .map(({ node, name, until }) => ({ node, name, until })),
    breakpoints: waits.filter(({ kind }) => kind === "breakpoint").map(({ node }) => node),
  };
}
