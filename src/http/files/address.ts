import type { ServeOptions } from "../options.js";

const FILE_URL = /^(?:https?:\/)?\/(?:\S*\/)?threads\/([^/\s]+)\/files\/([0-9a-f]{64})$/;
/** Room for a host, a base path and the longest id of a thread. */
const LONGEST_URL = 8000;

const partsOf = (value: unknown) =>
  typeof value === "string" && value.length <= LONGEST_URL ? FILE_URL.exec(value) : null;

/** Whether it has the form of a file's URL, of any thread. */
export const isFileUrl = (value: unknown): value is string => partsOf(value) !== null;

/** The hash in the URL of one of this thread's files. The host is ignored, since nothing is fetched. */
export function hashIn(value: unknown, threadId: string): string | undefined {
  const parts = partsOf(value);
  return parts?.[1] === encodeURIComponent(threadId) ? parts[2] : undefined;
}

/**
 * What the URLs of a thread's files begin with. Behind a proxy a server does not know its own host,
 * so that is named only for a page that is known to be on another.
 */
export function folderOf(
  { url, headers }: Request,
  threadId: string,
  { publicUrl, basePath = "/" }: ServeOptions,
): string {
  const base = new URL(basePath, url);
  if (headers.get("x-forwarded-proto") === "https") base.protocol = "https:";
  const isElsewhere = /^(cross|same)-site$/.test(headers.get("sec-fetch-site") ?? "");
  const address = publicUrl ?? (isElsewhere ? base.href : base.pathname);
  return `${address.replace(/\/?$/, "/")}threads/${encodeURIComponent(threadId)}/files/`;
}
