import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { messageOf, quote } from "../../shared/wording.js";
import { essenceOf, fingerprints } from "../fingerprints.js";

/** How a run has ended. */
export interface Ending {
  readonly status: "done" | "failed" | "cancelled";
  readonly state: Values;
  readonly error: GraphError | undefined;
}

const LONGEST_VALUE = 200;

const differ = (a: unknown, b: unknown): boolean => new Set(fingerprints([[a], [b]])).size > 1;

/** The default check: throws unless a run has ended as the undisturbed one, generated ids aside. */
export function checkSameEnd(ending: Ending, undisturbed: Ending): void {
  const { state, error } = ending;
  // Or a mock that is missing would fail every run alike, and pass.
  if (undisturbed.error) {
    const message = `The undisturbed run ${endText(undisturbed)} If that is meant, give explore() a check.`;
    throw new Error(message, { cause: undisturbed.error });
  }
  if (!differ(essenceOf(ending), essenceOf(undisturbed))) return;
  if (error) throw new Error(`The run ${endText(ending)}`, { cause: error });
  const names = Object.keys({ ...state, ...undisturbed.state });
  const name = names.find((each) => differ(state[each], undisturbed.state[each]));
  if (name === undefined) return;
  throw new Error(
    `The run ends with ${show(state[name])} in ${quote(name)}, and the undisturbed one with ${show(undisturbed.state[name])}.`,
  );
}

const endText = ({ status, error }: Ending): string =>
  `${status === "failed" ? "fails" : "is cancelled"}: ${messageOf(error)}`;

function show(value: unknown): string {
  const { inspect } = process.getBuiltinModule("node:util");
  const text = inspect(value, { depth: 4, breakLength: Infinity, compact: true });
  return text.length > LONGEST_VALUE ? `${text.slice(0, LONGEST_VALUE)}…` : text;
}
