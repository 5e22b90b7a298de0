import { TURN_OPTIONS } from "../durable/options.js";
import { GraphError } from "../shared/graph-error.js";
import { isPlainObject } from "../shared/plain.js";
import { messageOf, sketch } from "../shared/wording.js";
import type { Access, Action, ServeOptions } from "./options.js";
import { forbidden } from "./refusal.js";

type Metadata = Readonly<Record<string, string>> | undefined;

/** The options `allow` and `authorize`. A no is thrown as a refusal. */
export class Authorizer {
  constructor(
    private readonly allow: readonly Action[],
    private readonly authorize: ServeOptions["authorize"],
    private readonly report: (error: GraphError) => void,
  ) {}

  /** Both checks. Gives the metadata for a run. */
  async permit(request: Request, access: Access): Promise<Metadata> {
    this.checkAllowed(access.action);
    return this.ask(request, access);
  }

  /** Both checks, for an action that the request can do without. */
  async permits(request: Request, access: Access): Promise<boolean> {
    return this.allows(access.action) && this.agrees(request, access);
  }

  /** Whether `authorize` says yes. */
  agrees(request: Request, access: Access): Promise<boolean> {
    return this.ask(request, access).then(
      () => true,
      () => false,
    );
  }

  allows(action: Action): boolean {
    return this.allow.includes(action);
  }

  /** Both checks. Gives the labels that the client's threads have. A bare yes would show everybody's. */
  async permitList(request: Request): Promise<NonNullable<Metadata>> {
    const metadata = await this.permit(request, { threadId: "", action: "list" });
    if (metadata && Object.keys(metadata).length > 0) return metadata;
    const message = `serve(): for "list", authorize must give the labels of the client's threads, as in { metadata: { user: id } }.`;
    this.report(new GraphError("INVALID_OPTION", message));
    throw refusalOf("list");
  }

  checkAllowed(action: Action): void {
    if (this.allows(action)) return;
    throw forbidden(
      `Clients may not ${action} here. To open that, add "${action}" to the option allow of serve().`,
    );
  }

  /** Only a clear yes permits: a user object or a `Response`, given by mistake, does not. */
  async ask(request: Request, access: Access): Promise<Metadata> {
    const { authorize, report } = this;
    try {
      const permission: unknown = await authorize(request, access);
      if (permission === true) return undefined;
      if (hasMetadataAlone(permission)) return permission.metadata;
      if (permission) {
        const message = `serve(): authorize must give true, false or { metadata } with ${TURN_OPTIONS.metadata.wants}, but gave ${sketch(permission)}.`;
        report(new GraphError("INVALID_OPTION", message));
      }
    } catch (cause) {
      const message = `serve(): authorize threw, so a request was refused: ${messageOf(cause)}`;
      report(new GraphError("FORBIDDEN", message, { cause }));
    }
    throw refusalOf(access.action);
  }
}

const refusalOf = (action: Action) =>
  forbidden(
    action === "list" ? "You may not list threads." : `You may not ${action} on this thread.`,
  );

const hasMetadataAlone = (value: unknown): value is { metadata: Metadata } =>
  isPlainObject(value) &&
  Object.keys(value).length === 1 &&
  TURN_OPTIONS.metadata.accepts(value.metadata);
