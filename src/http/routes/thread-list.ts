import { anId } from "../../durable/options.js";
import { json, badRequest } from "../refusal.js";
import type { Route } from "../router.js";
import type { ThreadPage } from "../service.js";

const MAX_LISTED = 100;

const wholeNumber = (text: string | null): number | undefined =>
  text !== null && /^\d{1,15}$/.test(text) ? Number(text) : undefined;

/** Nothing in the address can choose whose threads are listed. */
function pageOf({ url }: Request): ThreadPage {
  const query = new URL(url).searchParams;
  const limit = query.has("limit") ? wholeNumber(query.get("limit")) : MAX_LISTED;
  if (limit === undefined || limit > MAX_LISTED)
    throw badRequest(`limit must be a whole number up to ${MAX_LISTED}.`);
  if (!query.has("afterId") && !query.has("afterTime")) return { limit };
  const id = query.get("afterId");
  const updatedAt = wholeNumber(query.get("afterTime"));
  if (anId.accepts(id) && updatedAt !== undefined) return { limit, after: { id: id!, updatedAt } };
  throw badRequest("afterId and afterTime must be the id and the updatedAt of a listed thread.");
}

export const THREAD_LIST_ROUTE: Route = {
  method: "GET",
  path: "threads",
  handle: async (service, request) =>
    json({ threads: await service.list(request, () => pageOf(request)) }),
};
