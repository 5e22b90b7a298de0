import { copyDelta } from "../../state/copy-delta.js";
import { identityOf } from "../client/client.js";
import { headerOf, headerText } from "../client/header.js";
import { runExists } from "../errors.js";
import { prepareNew, type Preparation } from "../executor/prepare.js";
import { withOwnInstances } from "../format/instances.js";
import type { Outcome } from "../journal/run-repository.js";
import { checkInput, headerFields, type Request } from "./input.js";
import type { Process } from "./process.js";
import { submit } from "./submit.js";
import type { WaitingCall } from "./waiting-call.js";

/** `submit`, with the lease taken in the same write. A run that may have to wait is claimed in its turn. */
export async function start(
  process: Process,
  call: WaitingCall,
  given: unknown,
  request: Request,
): Promise<Outcome> {
  const { host } = process;
  const { runId } = call;
  const { threadId, ifBusy = "reject", keepPartial } = request;
  // With `keepPartial`, even a turn that is stopped at once leaves its input on the thread.
  const isKept = keepPartial === true && threadId !== undefined;
  if (request.lock !== undefined || (threadId !== undefined && ifBusy !== "reject")) {
    call.checkWanted(isKept);
    if (process.executor.callers.has(runId) || process.executor.get(runId)) throw runExists(runId);
    call.reserve();
    await submit(process, runId, given, request, { mustBeNew: true });
    return call.outcome(0);
  }

  const input = copyDelta(given);
  const header = headerOf(request, headerFields(host, request));
  const texts = [headerText(header, Infinity)];
  // The end is stored as a patch of `from`, so the caller must not be able to change that.
  const own = header.from ? { ...header, from: withOwnInstances(header.from) } : header;
  const identity = identityOf(host, { ...request, runId });
  const textsWithInput = () => {
    checkInput(host, input, threadId === undefined ? (own.from ?? {}) : "thread");
    return [headerText({ ...own, input }, Infinity)];
  };
  const prepare = () => prepareNew(host, identity, own, { input, texts, textsWithInput });
  return startNew(process, call, identity.threadId, prepare, isKept);
}

/** Executes a run that its first commit creates. */
export async function startNew(
  { host, client, executor }: Process,
  call: WaitingCall,
  threadId: string | null,
  prepare: () => Promise<Preparation>,
  isKept = false,
): Promise<Outcome> {
  const { runId } = call;
  const { outcome } = await client.callOrder.inOrder({ runId, threadId }, async () => {
    // This process may not have noticed yet that an earlier run of this id is gone.
    if (executor.get(runId) && (await host.repository.store.get(runId))) throw runExists(runId);
    await executor.waitForRelease(runId);
    call.checkWanted(isKept);
    return call.execute({ threadId, prepare });
  });
  return outcome;
}
