import type { DurableRuns } from "../durable/durable.js";
import { SERVING, type Serving } from "../durable/serving.js";
import { GraphError } from "../shared/graph-error.js";
import { checkOptions } from "../shared/options.js";
import { sketch } from "../shared/wording.js";
import type { StateDefinition, StateOf } from "../state/define-state.js";
import { serveOptions, type ServeOptions } from "./options.js";
import { errorResponse } from "./refusal.js";
import { router } from "./router.js";
import { AG_UI_ROUTE } from "./routes/ag-ui.js";
import { chatRoutes } from "./routes/chat.js";
import { FILE_ROUTE } from "./routes/files.js";
import { THREAD_LIST_ROUTE } from "./routes/thread-list.js";
import { THREAD_ROUTES } from "./routes/threads.js";
import { Service } from "./service.js";

/**
 * Serves a graph's threads over HTTP, on any server that speaks the web's `Request` and `Response`.
 * The handler never rejects.
 *
 * @example
 * const handler = serve(runs, {
 *   basePath: "/api",
 *   authorize: async (request, { threadId }) => threadId === (await userOf(request)).id,
 * });
 * app.all("/api/*", (c) => handler(c.req.raw));
 */
export function serve<State extends StateDefinition, Context, Chunk>(
  runs: DurableRuns<State, Context, Chunk>,
  options: ServeOptions<StateOf<NoInfer<State>>>,
): (request: Request) => Promise<Response>;
export function serve(runs: unknown, given: object): (request: Request) => Promise<Response> {
  const serving = (runs as { [SERVING]?: Serving } | undefined)?.[SERVING];
  if (!serving) {
    const message = `serve() takes the result of durable(), but got ${sketch(runs)}.`;
    throw new GraphError("INVALID_OPTION", message);
  }
  checkOptions("serve()", given, serveOptions([...serving.fields.keys()]));
  const options = { ...(given as ServeOptions) };
  if (options.ifBusy === "switch" && options.allow?.includes("cancel") === false) {
    const message = `serve(): ifBusy "switch" cancels the run in flight, but allow lacks "cancel". Add it, or choose another ifBusy.`;
    throw new GraphError("INVALID_OPTION", message);
  }
  const service = new Service(runs as never, serving, options);
  const find = router(
    [...THREAD_ROUTES, THREAD_LIST_ROUTE, FILE_ROUTE, AG_UI_ROUTE, ...chatRoutes()],
    options.basePath ?? "/",
  );

  return async (request) => {
    try {
      const { route, threadId } = find(request);
      return await route.handle(service, request, threadId);
    } catch (error) {
      return errorResponse(error, serving.report);
    }
  };
}
