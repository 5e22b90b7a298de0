import { GraphError, type GraphErrorCode } from "../../shared/graph-error.js";
import { isPlainObject } from "../../shared/plain.js";
import { thrownJson } from "../../shared/thrown-json.js";
import { messageOf } from "../../shared/wording.js";
import { defined, type EndEntry, type StoredError } from "./entries.js";

const MAX_MESSAGE = 10_000;
/** The room for a thrown value's JSON, for a stack's frames, and for a name or a detail. */
const MAX_TEXT = 4096;
const MAX_CAUSES = 4;
const MAX_AGGREGATED = 10;

const DETAILS = ["status", "statusCode", "code", "request_id", "requestID", "requestId"];

const CLASSES = { EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError };

/** Anything can be thrown, also an object whose getters throw. */
function unlessItThrows<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

const property = (error: unknown, key: string): unknown =>
  unlessItThrows(() => (error as Record<string, unknown>)[key]);

/** What is kept of anything that was thrown. It never throws, and what it gives can be stored. */
export function storeError(error: unknown, causes = MAX_CAUSES): StoredError {
  const message = messageOf(error);
  const base = { name: "Error", message: message.slice(0, MAX_MESSAGE) };
  const rest = unlessItThrows(() =>
    Object(error) !== error || isPlainObject(error) || Array.isArray(error)
      ? ofValue(error)
      : ofInstance(error as object, message, causes),
  );
  return { ...base, ...rest };
}

function ofValue(value: unknown): Partial<StoredError> {
  if (typeof value === "symbol") return {};
  if (typeof value !== "object" || value === null) {
    return String(value).length <= MAX_TEXT ? { value } : {};
  }
  const { json, isWhole } = thrownJson(value, MAX_TEXT);
  return isWhole ? { value: JSON.parse(json) } : defined({ json, details: detailsOf(value) });
}

function ofInstance(error: object, message: string, causes: number): Partial<StoredError> {
  const [ownName, stack, cause] = ["name", "stack", "cause"].map((key) => property(error, key));
  const name = typeof ownName === "string" ? ownName.slice(0, MAX_TEXT) : "Error";
  const own = error instanceof GraphError ? error : undefined;
  const className = own ? name : classOf(error);
  // Only the outer levels list their errors, or a cycle of them would multiply.
  const listsErrors = error instanceof AggregateError && causes >= MAX_CAUSES - 1;
  return defined<Partial<StoredError>>({
    name,
    stack: typeof stack === "string" ? shortened(stack, message) : undefined,
    code: own && (String(own.code) as GraphErrorCode),
    node: own?.node && String(own.node),
    path: own && Array.from(own.path, String),
    class: className === name ? undefined : className,
    details: own ? undefined : detailsOf(error),
    cause: cause === undefined || causes === 0 ? undefined : storeError(cause, causes - 1),
    errors: listsErrors ? unlessItThrows(() => aggregated(error)) : undefined,
  });
}

const aggregated = ({ errors }: AggregateError): StoredError[] =>
  Array.from(errors.slice(0, MAX_AGGREGATED), (error) => storeError(error, 1));

/** A stack begins with the message, which must not crowd out the frames. */
function shortened(stack: string, message: string): string {
  const kept = message.slice(0, MAX_MESSAGE);
  return stack.replace(message, () => kept).slice(0, kept.length + MAX_TEXT);
}

const classOf = (error: object): string =>
  Object.entries({ ...CLASSES, AggregateError, DOMException }).find(
    ([, type]) => error instanceof type,
  )?.[0] ?? "Error";

function detailsOf(error: object): StoredError["details"] {
  const details = DETAILS.flatMap((key): [string, string | number][] => {
    const value = property(error, key);
    if (typeof value === "string") return [[key, value.slice(0, MAX_TEXT)]];
    return typeof value === "number" ? [[key, value]] : [];
  });
  return details.length > 0 ? Object.fromEntries(details) : undefined;
}

/** What was thrown, as far as it was kept. */
export function reviveError(stored: StoredError): unknown {
  if ("value" in stored) return stored.value;
  const { name, stack, details, json, cause } = stored;
  const error = construct(stored);
  // As on an error that was never stored, these three are not enumerable.
  const hide = (key: string, value: unknown) =>
    Object.defineProperty(error, key, { value, writable: true, configurable: true });
  if (error.name !== name) hide("name", name);
  if (stack !== undefined) hide("stack", stack);
  if (cause) hide("cause", reviveError(cause));
  // A DOMException works out its code from its name.
  return error instanceof DOMException ? error : Object.assign(error, details, json && { json });
}

function construct(stored: StoredError): Error {
  const { name, message, code, node, path, errors = [], class: className = name } = stored;
  if (code) return new GraphError(code, message, { node, path });
  if (className === "DOMException") return new DOMException(message, name);
  if (className === "AggregateError") return new AggregateError(errors.map(reviveError), message);
  const isBuiltIn = Object.hasOwn(CLASSES, className);
  return new (isBuiltIn ? CLASSES[className as keyof typeof CLASSES] : Error)(message);
}

/** The last entry of a run that is ended from outside. It has no patch, since the state is not known. */
export const plainEnd = (status: "failed" | "cancelled", error: GraphError): EndEntry => ({
  type: "end",
  at: Date.now(),
  status,
  error: storeError(error),
});
