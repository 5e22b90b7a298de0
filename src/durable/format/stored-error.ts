import { GraphError } from "../../shared/graph-error.js";
import { messageOf } from "../../shared/wording.js";
import { defined, type StoredError } from "./entries.js";

const MAX_MESSAGE = 10_000;
const MAX_CAUSES = 4;

/** An error's name, message and causes. Its class, stack and other properties are not kept. */
export function storeError(error: unknown, causes = MAX_CAUSES): StoredError {
  const cause = error instanceof Error && causes > 0 ? error.cause : undefined;
  const own = error instanceof GraphError ? error : undefined;
  return defined<StoredError>({
    name: error instanceof Error ? String(error.name) : "Error",
    message: messageOf(error).slice(0, MAX_MESSAGE),
    code: own?.code,
    node: own?.node,
    path: own?.path,
    cause: cause === undefined ? undefined : storeError(cause, causes - 1),
  });
}

export function reviveError({ name, message, code, cause, ...site }: StoredError): Error {
  const details = cause && { cause: reviveError(cause) };
  if (code) return new GraphError(code, message, { ...site, ...details });
  return Object.assign(new Error(message, details), { name });
}
