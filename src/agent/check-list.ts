import { GraphError } from "../shared/graph-error.js";
import { sketch } from "../shared/wording.js";

const ROLES: readonly unknown[] = ["system", "developer", "user", "assistant", "tool"];

export function checkList(caller: string, messages: unknown, verb = "takes"): void {
  const refuse = (what: string) =>
    new GraphError("INVALID_OPTION", `${caller}() ${verb} a list of messages, but ${what}.`);
  if (!Array.isArray(messages)) throw refuse(`got ${sketch(messages)}`);
  const at = messages.findIndex((message?: { role?: unknown }) => !ROLES.includes(message?.role));
  if (at >= 0) throw refuse(`item ${at} is ${sketch(messages[at])}, with no known role`);
}
