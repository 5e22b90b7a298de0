import { setTimeout as sleep } from "node:timers/promises";
import { allEntries, type RunRepository } from "../../durable/journal/run-repository.js";
import { GraphError } from "../../shared/graph-error.js";

const RECEIPT_TIMEOUT = 10_000;
const POLL_INTERVAL = 50;

/**
 * Posts a notice. A schema sees it only when a step takes it, so if one waits for it, this waits
 * until it is taken, and rejects if it is refused.
 */
export async function deliverNotice(
  repository: RunRepository,
  runId: string,
  name: string,
  post: () => Promise<void>,
): Promise<"taken" | "kept"> {
  const { index, record: before } = await repository.load(runId);
  const isAwaited = index.describe(index.openIds()).waits?.some((wait) => wait.name === name);
  await post();
  if (!isAwaited || before.status === "failed") return "kept";

  const first = before.inbox?.length ?? 0;
  const posted = await repository.inbox(await repository.record(runId), first);
  const position = first + posted.findIndex((one) => one.type === "notice" && one.name === name);
  let { length } = before;
  for (const end = Date.now() + RECEIPT_TIMEOUT; Date.now() < end; await sleep(POLL_INTERVAL)) {
    const record = await repository.record(runId);
    if (record.length === length) continue;
    length = record.length;
    const entries = await allEntries(await repository.read(record));
    const receipt = entries.find((entry) => "message" in entry && entry.message === position);
    if (receipt?.type === "refusal")
      throw new GraphError("INVALID_ANSWER", `The notice was refused: ${receipt.reason}`);
    if (receipt) return "taken";
  }
  return "kept";
}
