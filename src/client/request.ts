import { GraphError, type GraphErrorCode } from "../shared/graph-error.js";
import { aFunction, checkOptions, expect, oneOf, type Expectations } from "../shared/options.js";
import { sketch } from "../shared/wording.js";

type HeaderList = ConstructorParameters<typeof Headers>[0];

/** The options of `connect`. */
export interface ConnectOptions {
  /** Sent with each request. A function is called for each, so it can renew a token. */
  readonly headers?: HeaderList | (() => HeaderList | PromiseLike<HeaderList>);
  /** `"include"` sends cookies to another origin. */
  readonly credentials?: "omit" | "same-origin" | "include" | undefined;
  /** Takes the place of the global `fetch`. */
  readonly fetch?: ((url: string, init: RequestInit) => Promise<Response>) | undefined;
}

const CONNECT_OPTIONS: Expectations = {
  headers: expect("headers, or a function that gives them", (value) => Object(value) === value),
  credentials: oneOf("omit", "same-origin", "include"),
  fetch: aFunction,
};

/** Checks the arguments of `connect` or `chatTransport`, and gives the address with a slash at its end. */
export function checkedBase(caller: string, url: unknown, options: ConnectOptions): string {
  if (typeof url !== "string" && !(url instanceof URL)) {
    const message = `${caller} takes the address of serve(), such as "/api", but got ${sketch(url)}.`;
    throw new GraphError("INVALID_OPTION", message);
  }
  checkOptions(caller, options, CONNECT_OPTIONS);
  return String(url).replace(/\/?$/, "/");
}

/** Trouble on the server that may pass. Its other codes need a person. */
const TRANSIENT_CODES = ["REQUEST_FAILED", "STORE_FAILED", "QUEUE_FAILED", "CONFLICT", "ABORTED"];

export const isTransient = ({ code }: GraphError): boolean => TRANSIENT_CODES.includes(code);

export const requestFailed = (url: string, why: string, cause?: unknown): GraphError =>
  new GraphError("REQUEST_FAILED", `${url} ${why}. Check the network and the server.`, { cause });

/** Milliseconds before a retry: doubling up to 5 s, and spread so that clients do not come at once. */
export const backoff = (failures: number): number =>
  Math.min(250 * 2 ** failures, 5000) * (0.5 + Math.random() / 2);

/** Gives a 2xx response of this content type. Rejects with a `GraphError` only. */
export async function request(
  url: string,
  { headers: given, credentials, fetch = globalThis.fetch }: ConnectOptions,
  accept: string,
  init: RequestInit,
): Promise<Response> {
  let response: Response;
  try {
    const headers = new Headers(typeof given === "function" ? await given() : given);
    headers.set("accept", accept);
    if (init.body) headers.set("content-type", "application/json");
    response = await fetch(url, { ...init, headers, ...(credentials && { credentials }) });
  } catch (error) {
    throw requestFailed(url, "cannot be reached", error);
  }
  const { ok, status, headers } = response;
  if (ok && headers.get("content-type")?.startsWith(accept)) return response;

  const refusal: unknown = await response.json().catch(() => {});
  const { code, message } = Object(refusal) as { code?: GraphErrorCode; message?: unknown };
  // Any other answer is that of a proxy, or of the framework in front of serve().
  if (headers.has("rxfabric-error") && code) throw new GraphError(code, String(message));
  if (status >= 500 || status === 408 || status === 429)
    throw requestFailed(url, `answered ${status}`);
  throw new GraphError(
    status === 401 || status === 403 ? "FORBIDDEN" : "INVALID_REQUEST",
    `${url} answered ${status}, and not from serve(). Check the address and the credentials.`,
  );
}
