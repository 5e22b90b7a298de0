import { GraphError, type GraphErrorCode } from "../shared/graph-error.js";
import { messageOf } from "../shared/wording.js";

/** A request's own fault, in words that its sender may read. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    readonly code: GraphErrorCode,
    message: string,
    readonly headers: Readonly<Record<string, string>> = {},
  ) {
    super(message);
  }
}

export const badRequest = (message: string, status = 400): Refusal =>
  new Refusal(status, "INVALID_REQUEST", message);

export const forbidden = (message: string): Refusal => new Refusal(403, "FORBIDDEN", message);

/** The errors of a thread's methods that a client causes, and that speak of its thread alone. */
const STATUS: Partial<Record<GraphErrorCode, number>> = {
  INVALID_OPTION: 400,
  INVALID_UPDATE: 400,
  UNSTORABLE_VALUE: 400,
  UNKNOWN_RUN: 404,
  UNKNOWN_THREAD: 404,
  UNKNOWN_INTERRUPT: 409,
  RUN_ENDED: 409,
  RUN_EXISTS: 409,
  THREAD_BUSY: 409,
  LIMIT_EXCEEDED: 429,
};

export const asGraphError = (error: unknown, what = "A request failed"): GraphError =>
  error instanceof GraphError
    ? error
    : new GraphError("REQUEST_FAILED", `${what}: ${messageOf(error)}`, { cause: error });

export const json = (body: object, status = 200, headers = {}): Response =>
  new Response(JSON.stringify(body), {
    status,
    headers: { "content-type": "application/json", "cache-control": "no-store", ...headers },
  });

function refusalOf(thrown: unknown, report: (error: GraphError) => void): Refusal {
  if (thrown instanceof Refusal) return thrown;
  const error = asGraphError(thrown);
  const status = STATUS[error.code];
  if (status) return new Refusal(status, error.code, error.message);
  report(error);
  return new Refusal(500, error.code, "The server could not do this. Its log says why.");
}

/** The server's own trouble goes to `report`, and the client learns only its code. */
export function errorResponse(thrown: unknown, report: (error: GraphError) => void): Response {
  const { status, code, message, headers } = refusalOf(thrown, report);
  // The header tells a client this answer from that of a proxy.
  return json({ code, message }, status, { ...headers, "rxfabric-error": code });
}
