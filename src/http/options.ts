import { TURN_OPTIONS } from "../durable/options.js";
import * as is from "../shared/options.js";
import type { Values } from "../shared/plain.js";
import { quoteAll } from "../shared/wording.js";
import { OF_CALLS, isOfCalls } from "./expose.js";

const ACTIONS = ["read", "send", "cancel", "answer", "notify", "rewind", "list"] as const;

/** What a client can do with a thread. `rewind` is to regenerate a reply or edit a message, and `list` to list threads. */
export type Action = (typeof ACTIONS)[number];

/** One thing that a request is about to do. */
export interface Access {
  /** Empty with `list`. */
  readonly threadId: string;
  readonly action: Action;
  /** With `answer`, the question's key, if it has one. With `notify`, the notice's name. */
  readonly name?: string | undefined;
}

/** What `authorize` gives: yes, no, or yes with labels for the run that a `send` starts. A `list` needs the labels to filter by. */
export type Permission = boolean | { readonly metadata: Readonly<Record<string, string>> };

/** The options of `serve`. */
export interface ServeOptions<State = Values> {
  /** Asked before each thing that a request does. A throw refuses. It must not read the body. */
  readonly authorize: (request: Request, access: Access) => Permission | PromiseLike<Permission>;
  /** The actions that are open to clients at all. By default `read`, `send` and `cancel`. */
  readonly allow?: readonly Action[] | undefined;
  /** The fields that a client may write. By default `messages`. */
  readonly accept?: readonly (keyof State & string)[] | undefined;
  /** The fields that a client sees. By default `messages`. `"calls.messages"` is that field of each called graph. */
  readonly expose?: readonly ((keyof State & string) | `calls.${string}`)[] | undefined;
  /** The path under which the routes are. `/` by default. */
  readonly basePath?: string | undefined;
  /** Where clients reach `basePath`, if a proxy or a router changes the address. The URLs of files begin with it. */
  readonly publicUrl?: string | undefined;
  /** What a `send` does on a busy thread. By default `"steer"`: it joins the run in flight, or else is the next turn. */
  readonly ifBusy?: "reject" | "enqueue" | "switch" | "steer" | undefined;
  /** Gives what a client may read of a tool's error. By default, or if it gives nothing, only that the tool failed. */
  readonly toolError?:
    ((message: string, about: { readonly tool: string }) => string | undefined) | undefined;
  /** The largest body of a request. 8 MiB by default. */
  readonly maxBodyBytes?: number | undefined;
}

const someOf = (names: readonly string[]) =>
  is.expect(
    `a list of some of ${quoteAll(names)}`,
    (list) => Array.isArray(list) && [...list].every((name: string) => names.includes(name)),
  );

export const serveOptions = (fields: readonly string[]): is.Expectations => ({
  authorize: is.required(is.aFunction),
  allow: someOf(ACTIONS),
  accept: someOf(fields),
  expose: is.expect(
    `${someOf(fields).wants}, and of fields of called graphs, as in "${OF_CALLS}messages"`,
    (list) =>
      Array.isArray(list) && someOf(fields).accepts([...list].filter((name) => !isOfCalls(name))),
  ),
  basePath: is.expect(
    'a path such as "/api"',
    (path) => typeof path === "string" && /^\/(?!\/)[^?#]*$/.test(path),
  ),
  publicUrl: is.expect(
    'an address such as "https://example.com/api" or "/api"',
    (url) => typeof url === "string" && /^(https?:\/\/[^/?#\s]|\/(?!\/))[^?#\s]*$/.test(url),
  ),
  ifBusy: TURN_OPTIONS.ifBusy,
  toolError: is.aFunction,
  maxBodyBytes: is.aLimit,
});
