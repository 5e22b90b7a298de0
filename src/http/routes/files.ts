import { badRequest } from "../refusal.js";
import type { Route } from "../router.js";

/** What a browser only ever shows or plays. */
const MEDIA = /^(image\/(png|jpeg|gif|webp|avif|bmp|heic)|(audio|video)\/[a-z0-9.-]+)$/;
/** What keeps its type, as a download. In an `<img>`, an SVG runs no script. */
const DOCUMENTS = /^(image\/svg\+xml|application\/(pdf|json)|text\/(plain|csv|markdown))$/;

/** Its type is a client's or a model's word, so no file may become a page, a script or a style. */
function headersFor(declared: string, hash: string): Record<string, string> {
  const type = declared.split(";")[0]!.trim().toLowerCase();
  return {
    "content-type": MEDIA.test(type) || DOCUMENTS.test(type) ? type : "application/octet-stream",
    "content-disposition": MEDIA.test(type) ? "inline" : "attachment",
    "content-security-policy": "sandbox; default-src 'none'",
    "x-content-type-options": "nosniff",
    // A browser keeps the file, and asks each time whether it may still show it.
    "cache-control": "private, no-cache",
    etag: `"${hash}"`,
    "accept-ranges": "bytes",
  };
}

/** Safari plays nothing without ranges. One that is odd or lies outside gets the whole file. */
function rangeIn({ headers }: Request, length: number): [first: number, last: number] | undefined {
  const [, from, to] = /^bytes=(\d*)-(\d*)$/.exec(headers.get("range") ?? "") ?? [];
  if (!from && !to) return undefined;
  const first = from ? Number(from) : Math.max(length - Number(to), 0);
  const last = from && to ? Math.min(Number(to), length - 1) : length - 1;
  return first <= last ? [first, last] : undefined;
}

export const FILE_ROUTE: Route = {
  method: "GET",
  path: "threads/:id/files/:hash",
  async handle(service, request, threadId) {
    const hash = new URL(request.url).pathname.split("/").at(-1)!;
    const file = /^[0-9a-f]{64}$/.test(hash) && (await service.file(request, threadId, hash));
    if (!file) throw badRequest("This thread has no such file.", 404);
    const headers = headersFor(file.mediaType, hash);
    if (request.headers.get("if-none-match")?.includes(hash))
      return new Response(null, { status: 304, headers });

    const range = rangeIn(request, file.bytes.length);
    const body = range ? file.bytes.subarray(range[0], range[1] + 1) : file.bytes;
    headers["content-length"] = String(body.length);
    if (range) headers["content-range"] = `bytes ${range.join("-")}/${file.bytes.length}`;
    return new Response(body as Uint8Array<ArrayBuffer>, { status: range ? 206 : 200, headers });
  },
};
