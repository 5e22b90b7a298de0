import type { Values } from "../shared/plain.js";

/** The kinds of error in mid-stream that pass, as Anthropic, OpenAI and Google name them. */
const PASSING =
  /overloaded|rate.?limit|server.?error|api_error|unavailable|resource_exhausted|timeout_error/i;

const isPassingStatus = (status: number) => [408, 409, 429].includes(status) || status >= 500;

/** A model call that failed after its response had begun. It has the keys of the SDK's own errors. */
export class StreamError extends Error {
  override readonly name = "ModelStreamError";
  readonly isRetryable: boolean;
  readonly statusCode: number | undefined;

  constructor(
    message: string,
    about: { isRetryable: boolean; statusCode?: number; cause?: unknown },
  ) {
    super(message, about.cause === undefined ? {} : { cause: about.cause });
    this.isRetryable = about.isRetryable;
    this.statusCode = about.statusCode;
  }
}

/** What a provider has put into its stream as an error. Often that is its own JSON, as it came. */
export function errorInStream(given: unknown): Error {
  if (given instanceof Error) {
    // Some provider packages notice a stream that is cut off, and do not say that this may pass.
    const isCutOff = /stream ended without a finish/i.test(given.message);
    return isCutOff ? new StreamError(given.message, { isRetryable: true, cause: given }) : given;
  }
  const outer = (typeof given === "string" ? { message: given } : Object(given)) as Values;
  const { error: inner } = Object(outer.response ?? outer) as Values;
  const { message, type, code, status, statusCode, isRetryable } = {
    ...outer,
    ...Object(inner),
  } as Values;
  const http = [statusCode, status, code].map(Number).find((n) => n >= 400 && n < 600);
  const kind = [type, code, status, message].join(" ");
  const passes = http === undefined ? PASSING.test(kind) : isPassingStatus(http);
  return new StreamError(typeof message === "string" ? message : JSON.stringify(given), {
    isRetryable: typeof isRetryable === "boolean" ? isRetryable : passes,
    ...(http !== undefined && { statusCode: http }),
    cause: given,
  });
}

/** Why a response could not be read to its end. A connection that broke may hold the next time. */
export function errorOfReading(error: unknown): unknown {
  for (let at = error, depth = 0; at instanceof Error && depth < 4; at = at.cause, depth++) {
    const { code, isRetryable } = at as { code?: unknown; isRetryable?: unknown };
    if (isRetryable === true) break;
    if (/^(UND_ERR_|ECONNRESET|ETIMEDOUT|EPIPE|ERR_HTTP2)/.test(String(code)))
      return new StreamError("The connection to the model broke.", {
        isRetryable: true,
        cause: error,
      });
  }
  return error;
}
