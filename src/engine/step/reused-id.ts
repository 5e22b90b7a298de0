// A `stepId` comes again in each turn of a chat, so a message id that is made of it names last turn's reply.
import { isStandIn } from "../../shared/stand-in.js";
import { quote } from "../../shared/wording.js";
import { BadWrite } from "../../state/bad-write.js";
import { indexOfMessage, type MessageEdit } from "../../state/message-edits.js";
import type { Message } from "../../state/message.js";
import type { Snapshot } from "../../state/snapshot.js";
import type { Write } from "../../state/write.js";
import type { Step } from "../model/step.js";

/** The id that a step was last found free to use. Its every token brings the same. */
const lastCleared = new WeakMap<Step, string>();

/** Refuses a write to an earlier turn's message, under an id that the step has made of its `stepId`. */
export function refuseReusedId(step: Step, { name, kind, value }: Write): void {
  if (kind !== "update" || step.plan.shape.byName.get(name)!.rules.kind !== "messages") return;
  if (isStandIn(step.node.body)) return;
  for (const edit of value as readonly MessageEdit[]) {
    if (edit.op === "add" || edit.op === "remove") continue;
    const { msg_id } = edit.message;
    if (lastCleared.get(step) === msg_id || !mayRecur(step, msg_id)) continue;
    const known = messageIn(step.arrival, name, msg_id);
    if (!known) lastCleared.set(step, msg_id);
    if (!known || known === edit.message) continue;
    throw new BadWrite(
      `${quote(msg_id)} is the id of a message from an earlier turn, since a stepId comes again ` +
        "in every run. Use ctx.id as the message's id.",
      [name],
    );
  }
}

/** A subgraph may have been shown fewer messages than its writes will meet in its parent. */
function messageIn(
  { state, frame, outer }: Snapshot,
  name: string,
  id: string,
): Message | undefined {
  const messages = state[name] as readonly Message[];
  const known = messages[indexOfMessage(messages, id)];
  return known ?? (outer && frame.exported?.has(name) ? messageIn(outer, name, id) : undefined);
}

/** A node that also reads `runId` may have found a longer id in the state, to go on with that message. */
function mayRecur(step: Step, id: string): boolean {
  if (!id.includes(step.id)) return false;
  return !step.hasRead("runId") || id === step.id || id === `${step.run.runId}:${step.id}`;
}
