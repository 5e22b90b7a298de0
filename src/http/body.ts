import { GraphError } from "../shared/graph-error.js";
import { optionFaults, type Expectations } from "../shared/options.js";
import { isPlainObject, type Values } from "../shared/plain.js";
import { Refusal, badRequest } from "./refusal.js";

const MAX_DEPTH = 64;
/** A parsed `[]` takes many times its two bytes, so the size of a body does not bound its memory. */
const MAX_VALUES = 100_000;

const tooLarge = (what: string) =>
  new Refusal(413, "LIMIT_EXCEEDED", `The body has more than ${what}. Send less.`);

/** Stops reading at the limit, whatever `content-length` claims. */
async function readText({ headers, body }: Request, maxBytes: number): Promise<string> {
  if (Number(headers.get("content-length")) > maxBytes) throw tooLarge(`${maxBytes} bytes`);
  if (!body) return "";
  const reader = body.getReader();
  const decoder = new TextDecoder("utf-8", { fatal: true });
  let text = "";
  let bytes = 0;
  try {
    while (true) {
      const { done, value } = await reader.read();
      if (done) return text + decoder.decode();
      bytes += value.byteLength;
      if (bytes > maxBytes) throw tooLarge(`${maxBytes} bytes`);
      text += decoder.decode(value, { stream: true });
    }
  } catch (error) {
    throw error instanceof Refusal ? error : badRequest("The body broke off, or is not UTF-8.");
  } finally {
    // Cancelling would close the socket on some servers, before the refusal is sent.
    reader.releaseLock();
  }
}

/** Measures JSON before it is parsed, which is when it would take the memory. */
function checkNesting(text: string): void {
  let depth = 0;
  let values = 0;
  let inString = false;
  for (let at = 0; at < text.length; at++) {
    const letter = text[at];
    if (letter === '"') inString = !inString;
    else if (inString) at += letter === "\\" ? 1 : 0;
    else if (letter === "]" || letter === "}") depth--;
    else if (letter === "[" || letter === "{" || letter === ",") {
      if (letter !== ",") depth++;
      values++;
      if (depth > MAX_DEPTH) throw tooLarge(`${MAX_DEPTH} levels of nesting`);
      if (values > MAX_VALUES) throw tooLarge(`${MAX_VALUES} values`);
    }
  }
}

/** A request's body, which must be a JSON object. */
export async function readJson(request: Request, maxBytes: number): Promise<Values> {
  // A form on another site cannot send this type, so it cannot act with a visitor's cookies.
  if (!/^application\/json\s*(;|$)/i.test(request.headers.get("content-type") ?? ""))
    throw badRequest("The content-type must be application/json.", 415);
  if (request.bodyUsed) {
    const message =
      "serve(): a request's body has been read already. Neither authorize nor a middleware before serve() may read it.";
    throw new GraphError("REQUEST_FAILED", message);
  }
  const text = await readText(request, maxBytes);
  checkNesting(text);
  let body: unknown;
  try {
    body = JSON.parse(text);
  } catch {
    throw badRequest("The body is not valid JSON.");
  }
  if (isPlainObject(body)) return body;
  throw badRequest("The body must be a JSON object.");
}

/** Refuses a body with a key that is unknown, missing or of the wrong kind. */
export function checkBody<Body>(body: Values, expected: Expectations): Body {
  const names = Object.keys(expected);
  const stray = Object.keys(body).find((key) => !names.includes(key));
  if (stray !== undefined) {
    const known = names.length > 0 ? `It takes ${names.join(", ")}.` : "It must be {}.";
    throw badRequest(`The body cannot have ${JSON.stringify(stray.slice(0, 40))}. ${known}`);
  }
  const [fault] = optionFaults(() => "The body", body, expected);
  if (fault) throw badRequest(fault);
  return body as Body;
}
