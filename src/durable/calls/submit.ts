import type { GraphError } from "../../shared/graph-error.js";
import type { HeaderFields } from "../client/header.js";
import { endQuestions, hasUsersMessage } from "./end-questions.js";
import { checkInput, headerFields, type Request } from "./input.js";
import type { Process } from "./process.js";

/** Checks an input against the graph, and stores its run as `queued`. */
export function submit(
  { host, client }: Process,
  runId: string,
  input: unknown,
  request: Request,
  more: HeaderFields & { readonly mustBeNew?: true } = {},
): Promise<void> {
  const { mustBeNew, ...given } = more;
  const fields = { ...headerFields(host, request), ...given, input };
  checkInput(host, input, request.threadId === undefined ? (fields.from ?? {}) : "thread");
  const stored = client.submit({ ...request, runId, mustBeNew }, fields);
  const { threadId, ifBusy } = request;
  const mayWait = ifBusy === "enqueue" || ifBusy === "steer";
  if (threadId === undefined || !mayWait || !hasUsersMessage(input)) return stored;
  // Not thrown: the input is stored by then, and a caller who took it for lost would send it twice.
  const report = (error: GraphError) => {
    if (error.code !== "ABORTED") host.report(error);
  };
  return stored.then(() => endQuestions({ host, client }, threadId, runId).catch(report));
}
