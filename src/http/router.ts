import { Refusal, badRequest } from "./refusal.js";
import { checkThreadId, type Service } from "./service.js";

export interface Route {
  readonly method: "GET" | "POST";
  /** Below the base path. A segment `:id` stands for a thread's id, and another with `:` for anything. */
  readonly path: string;
  /** `threadId` is checked; it is empty for a path without `:id`. A throw becomes an error response. */
  handle(service: Service, request: Request, threadId: string): Promise<Response>;
}

function decoded(segment: string): string | undefined {
  try {
    return decodeURIComponent(segment);
  } catch {
    return undefined;
  }
}

/** Gives the function that finds a request's route, or throws its refusal. */
export function router(routes: readonly Route[], basePath: string) {
  // As a request's URL would spell it.
  const base = new URL(basePath, "http://localhost").pathname.replace(/\/?$/, "/");
  const table = routes.map((route) => ({ route, pattern: route.path.split("/") }));

  return ({ url, method }: Request): { route: Route; threadId: string } => {
    const { pathname } = new URL(url);
    const segments = pathname.startsWith(base) ? pathname.slice(base.length).split("/") : [];
    const matches = table.filter(
      ({ pattern }) =>
        pattern.length === segments.length &&
        pattern.every((part, at) => part.startsWith(":") || part === segments[at]),
    );
    if (matches.length === 0)
      throw badRequest(`There is no such route. The routes are under ${base}.`, 404);
    const match = matches.find(({ route }) => route.method === method);
    if (!match) {
      const allow = matches.map(({ route }) => route.method).join(", ");
      throw new Refusal(405, "INVALID_REQUEST", `This route takes ${allow}.`, { allow });
    }
    const id = segments[match.pattern.indexOf(":id")];
    return { route: match.route, threadId: id === undefined ? "" : checkThreadId(decoded(id)) };
  };
}
