import type { Values } from "../../shared/plain.js";
import { Refusal } from "../refusal.js";
import type { Service } from "../service.js";

/** The body that a chat's client posts. By default it holds the whole history, and so keeps growing. */
export async function readPost(service: Service, request: Request): Promise<Values> {
  service.authorizer.checkAllowed("read");
  return service.readJson(request).catch((error: unknown) => {
    if (!(error instanceof Refusal) || error.status !== 413) throw error;
    const hint = "The server has the history, so a client need post only its last message.";
    throw new Refusal(413, error.code, `${error.message} ${hint}`);
  });
}
