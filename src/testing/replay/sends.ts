import type { RecordedRoute } from "../../durable/read/recording.js";
import type { Exit, Outcome } from "../../engine/index.js";
import { deepEqual } from "../../shared/content.js";
import type { Values } from "../../shared/plain.js";
import { isDirective } from "../../state/directives.js";
import type { MessageEdit } from "../../state/message-edits.js";
import type { Message } from "../../state/message.js";
import { fold } from "../../state/snapshot.js";
import type { Write } from "../../state/write.js";
import { groupBy } from "../group-by.js";
import { deltaAt } from "../recording/places.js";

/** Each exit of a router, with the recorded route that led to the same step. */
export function pairRoutes(exits: readonly Exit[], routes: readonly RecordedRoute[]) {
  const unused = groupBy(routes.toReversed(), ({ to }) => to);
  return exits.map((exit) => {
    const { conditional, group } = exit.edge;
    return { exit, route: conditional ? unused.get(group.node.name)?.pop() : undefined };
  });
}

/** The exit, with the ids that its new messages had in the recording. Nothing if it sends another delta. */
export function asRecorded(
  { step, snapshot }: Outcome,
  exit: Exit,
  recorded: Values = {},
): Exit | undefined {
  const { byName } = step.plan.shape;
  const sent = exit.sent?.map((write) =>
    byName.get(write.name)!.rules.kind === "messages"
      ? withIdsOf(recorded[write.name], write)
      : write,
  );
  if (!deepEqual(plain(deltaAt(step, sent ?? [])), plain(recorded))) return undefined;
  const hasNewIds = sent?.some((write, index) => write !== exit.sent![index]);
  return hasNewIds && !exit.changes ? { ...exit, sent, snapshot: fold(snapshot, sent!) } : exit;
}

function withIdsOf(recorded: unknown, write: Write): Write {
  const isReplace = isDirective(recorded) && recorded.directive === "replace";
  const messages = isReplace ? recorded.value : recorded;
  const withId = (message: Message, index: number): Message => {
    const msg_id = (messages as Partial<Message>[] | undefined)?.[index]?.msg_id ?? message.msg_id;
    return Object.freeze({ ...message, msg_id });
  };
  const value =
    write.kind === "update"
      ? (write.value as MessageEdit[]).map((edit, index) =>
          edit.op === "add" ? { ...edit, message: withId(edit.message, index) } : edit,
        )
      : Object.freeze((write.value as Message[]).map(withId));
  return { ...write, value };
}

/** A delta with its directives as plain objects, which can be compared. */
export function plain(delta: Values): Values {
  function open(write: unknown): unknown {
    if (Array.isArray(write)) return write.map(open);
    return isDirective(write) ? { ...write } : write;
  }
  return Object.fromEntries(Object.entries(delta).map(([name, write]) => [name, open(write)]));
}
