import { createHash, randomBytes, timingSafeEqual } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage } from "node:http";
import type { AddressInfo } from "node:net";
import { json } from "node:stream/consumers";
import { codeOf, reasonOf } from "../../durable/store/store-failure.js";
import { GraphError } from "../../shared/graph-error.js";
import { isPlainObject } from "../../shared/plain.js";
import type { Calls } from "../protocol/calls.js";
import { pageDocument } from "./document.js";
import { faultOf } from "./to-json.js";

const LOOPBACK = "127.0.0.1";
const MAX_BODY_BYTES = 64 * 2 ** 20;

type Answer = readonly [status: number, body: string, type?: string];

const digest = (text: string) => createHash("sha256").update(text).digest();

const encodings = new WeakMap<object, { result: string; tag: string }>();

/** A page asks again and again, so a result that is the same object is encoded once. */
function encoded(value: unknown) {
  const known = encodings.get(value as object);
  if (known) return known;
  const result = JSON.stringify(value);
  const encoding = { result, tag: digest(result).toString("base64url") };
  if (typeof value === "object" && value) encodings.set(value, encoding);
  return encoding;
}

/** Serves the page and its calls on loopback, to whoever has the token. */
export async function listen(port: number, calls: Calls): Promise<{ url: string; close(): void }> {
  const token = randomBytes(24).toString("base64url");
  const { html, policy } = pageDocument();
  const routes = new Map(Object.entries(calls).map(([name, call]) => [`/api/${name}`, call]));

  async function answer(request: IncomingMessage): Promise<Answer> {
    const { method, headers, socket } = request;
    const { pathname, searchParams } = new URL(request.url!, `http://${LOOPBACK}`);
    // A site whose own name resolves to loopback is told apart only by the Host.
    const hosts = [LOOPBACK, "localhost"].map(
      (name) => new URL(`http://${name}:${socket.localPort}`).host,
    );
    const { host = "", origin = `http://${host}` } = headers;
    if (!hosts.includes(host) || origin !== `http://${host}`) {
      return [403, "The inspector answers only its own page."];
    }
    if (!timingSafeEqual(digest(searchParams.get("token") ?? ""), digest(token))) {
      return [403, "Open the whole address that the command printed, with its token."];
    }
    if (method === "GET" && pathname === "/") return [200, html, "text/html"];

    const call = routes.get(pathname) as ((body: object) => Promise<unknown>) | undefined;
    if (method !== "POST" || !call) return [404, "There is no such page."];
    if (!(Number(headers["content-length"]) <= MAX_BODY_BYTES)) {
      return [413, "A request needs a Content-Length, of at most 64 MiB."];
    }
    const body = await json(request);
    if (!isPlainObject(body)) return [400, "Expected a JSON object."];
    try {
      const { result, tag } = encoded(await call(body));
      if (tag === searchParams.get("known")) return [204, ""];
      return [200, `{"tag":"${tag}","result":${result}}`, "application/json"];
    } catch (error) {
      return [200, JSON.stringify({ fault: faultOf(error) }), "application/json"];
    }
  }

  const server = createServer((request, response) => {
    void answer(request)
      .catch((error): Answer => [400, reasonOf(error)])
      .then(([status, body, type = "text/plain"]) => {
        response.writeHead(status, {
          "content-type": `${type}; charset=utf-8`,
          "content-security-policy": policy,
          "cache-control": "no-store",
          "referrer-policy": "same-origin",
          "x-content-type-options": "nosniff",
        });
        response.end(body);
      });
  });
  await once(server.listen(port, LOOPBACK), "listening").catch((cause: unknown) => {
    const why =
      codeOf(cause) === "EADDRINUSE" ? "is in use" : `is closed to us (${reasonOf(cause)})`;
    const message = `Port ${port} ${why}. Give another with --port, or leave that out to get a free one.`;
    throw new GraphError("INVALID_OPTION", message, { cause });
  });
  return {
    url: `http://${LOOPBACK}:${(server.address() as AddressInfo).port}/?token=${token}`,
    close: () => server.close().closeAllConnections(),
  };
}
