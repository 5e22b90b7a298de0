import { anId } from "../../durable/options.js";
import { json, badRequest } from "../refusal.js";
import type { Route } from "../router.js";
import type { ThreadPage } from "../service.js";

const MAX_LISTED = 100;
const PARAMETERS = ["limit", "afterId", "afterTime"];

const wholeNumber = (text: string | null): number => (/^\d{1,15}$/.test(text ?? "") ? +text! : NaN);

/** Nothing in the address can choose whose threads are listed. */
function pageOf({ url }: Request): ThreadPage {
  const query = new URL(url).searchParams;
  const [limitText, id, time] = PARAMETERS.map((name) => query.get(name));
  const limit = limitText === null ? MAX_LISTED : wholeNumber(limitText!);
  if (!(limit <= MAX_LISTED)) throw badRequest(`limit must be a whole number up to ${MAX_LISTED}.`);
  if (id === null && time === null) return { limit };
  const updatedAt = wholeNumber(time!);
  if (anId.accepts(id) && updatedAt >= 0) return { limit, after: { id: id!, updatedAt } };
  throw badRequest("afterId and afterTime must be the id and the updatedAt of a listed thread.");
}

export const THREAD_LIST_ROUTE: Route = {
  method: "GET",
  path: "threads",
  handle: async (service, request) =>
    json({ threads: await service.list(request, () => pageOf(request)) }),
};
