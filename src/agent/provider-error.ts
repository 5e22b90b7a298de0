import type { Values } from "../shared/plain.js";

/** The kinds of error in mid-stream that are transient, as Anthropic, OpenAI and Google name them. */
const TRANSIENT =
  /overloaded|rate.?limit|server.?error|api_error|unavailable|resource_exhausted|timeout_error/i;

const isTransientStatus = (status: number) => [408, 409, 429].includes(status) || status >= 500;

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
    // Some provider packages notice a stream that is cut off, and do not say that this is transient.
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
  const isTransient = http === undefined ? TRANSIENT.test(kind) : isTransientStatus(http);
  return new StreamError(typeof message === "string" ? message : JSON.stringify(given), {
    isRetryable: typeof isRetryable === "boolean" ? isRetryable : isTransient,
    ...(http !== undefined && { statusCode: http }),
    cause: given,
  });
}

/** Why a response could not be read to its end. A connection that broke is worth a retry. */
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

/** As Anthropic, OpenAI and Google say it, and the servers and gateways that speak their protocols. */
const TOO_LONG = [
  /\b(prompt|input) (is )?too long/i,
  /context_(length|window)_exceeded|exceed_context_size/i,
  /exceed[^.]{0,60}(context (length|window|limit|size)|model token limit)/i,
  /context (length|window|size) (has been |is )?exceeded/i,
  /(greater|longer) than the (model's )?(context|maximum model) length/i,
  /maximum (context|prompt) length/i,
  /input token count.{0,30}exceeds/i,
  /reduce the length of the messages/i,
  /`inputs` tokens \+ `max_new_tokens` must be/,
];

/** Whether a provider has refused a prompt for the model's context. A rate limit on tokens is no such refusal. */
export function isTooLong(error: unknown): boolean {
  for (let at = error, depth = 0; at && depth < 4; at = Object(at).cause, depth++) {
    const { message, responseBody, code, statusCode } = Object(at) as Values;
    if (statusCode === 429) return false;
    const said = [message, responseBody, code].map((text) => String(text).slice(0, 2000));
    if (TOO_LONG.some((words) => said.some((text) => words.test(text)))) return true;
  }
  return false;
}
