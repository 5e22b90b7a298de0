import type { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { messageOf, quote } from "../../shared/wording.js";
import { comparablePartOf, fingerprints } from "../fingerprints.js";

/** How a run has ended. */
export interface Ending {
  readonly status: "done" | "failed" | "cancelled";
  readonly state: Values;
  readonly error: GraphError | undefined;
}

/** How the undisturbed run has ended. */
export interface Undisturbed extends Ending {
  /** The UUIDs in its state that were not generated. */
  readonly dataIds: ReadonlySet<string>;
}

const LONGEST_VALUE = 200;

/** The default check: throws unless a run has ended as the undisturbed one, generated ids aside. */
export function checkSameEnd(ending: Ending, undisturbed: Undisturbed): void {
  const { state, error } = ending;
  const differ = (a: unknown, b: unknown): boolean =>
    new Set(fingerprints([[a], [b]], undisturbed.dataIds)).size > 1;
  // Or a mock that is missing would fail every run alike, and pass.
  if (undisturbed.error) {
    const message = `The undisturbed run ${endText(undisturbed)} If that is meant, give explore() a check.`;
    throw new Error(message, { cause: undisturbed.error });
  }
  if (!differ(comparablePartOf(ending), comparablePartOf(undisturbed))) return;
  if (error) throw new Error(`The run ${endText(ending)}`, { cause: error });
  const names = Object.keys({ ...state, ...undisturbed.state });
  // A field is compared with those before it, since an id may tie it to one of them.
  const upTo = (values: Values, last: number) =>
    names.slice(0, last + 1).map((each) => values[each]);
  const name = names.find((_name, at) => differ(upTo(state, at), upTo(undisturbed.state, at)));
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
