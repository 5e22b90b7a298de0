import { LRUCache } from "lru-cache";
import { readRun, type RunRecord } from "rxfabric/durable";
import { WaitingTurns } from "../../durable/journal/waiting-turns.js";
import { waitingInputs } from "../../durable/live/pending.js";
import { anId, checkArgument } from "../../durable/options.js";
import type { GraphError } from "../../shared/graph-error.js";
import type { ThreadView } from "../protocol/run.js";
import type { Tokens } from "../protocol/values.js";
import { PAGE, rowOf } from "./listing.js";
import type { Project } from "./project.js";
import type { RunCache } from "./run-cache.js";
import { faultOf, fieldsToJson } from "./to-json.js";
import { tokenUsageOf, sumOf, summariesIn } from "./tokens.js";

/** Reads threads. It keeps the tokens of each run, so that only a run that has changed is read again. */
export class ThreadReader {
  private readonly spent = new LRUCache<string, { length: number; tokens: Tokens | undefined }>({
    max: 100_000,
  });

  constructor(
    private readonly project: Project,
    private readonly cache: RunCache,
  ) {}

  async read(threadId: string): Promise<ThreadView> {
    checkArgument("A thread's id", threadId, anId);
    const { repository, source } = this.project;
    // Read before the state, so that an input which is being taken shows twice rather than not at all.
    const waiting = await waitingInputs(new WaitingTurns(repository, threadId));
    const records = await source.store.list({ threadId, order: "newest" });
    const holder = await repository.holderOf(threadId);
    // A newer run may have been withdrawn, or taken in, while an older one went on.
    const own = records.filter(({ joined }) => joined === undefined);
    const runId = holder ?? own.sort((a, b) => b.updatedAt - a.updatedAt)[0]?.runId;
    const { inspected, live } = runId === undefined ? {} : await this.cache.get(runId);
    const { status, error, startedAt, input, steers = [] } = inspected?.recording ?? {};
    const hasBegun = startedAt !== undefined;
    const present =
      holder !== undefined && hasBegun && (live?.state ?? (await inspected!.state())?.state);
    const state = present || (await repository.threads.latest(threadId)).state;

    const taken = new Set([runId, ...steers.map(({ id }) => id)]);
    const next = holder !== undefined && !hasBegun ? [{ id: holder, input: input! }] : [];
    const rows = [];
    for (const record of records)
      rows.push({ ...rowOf(record), tokens: await this.tokensOf(record) });
    return {
      state: fieldsToJson(state),
      run: inspected && {
        ...(await inspected.pending()),
        status: status!,
        owner: await this.cache.ownerOf(inspected),
        error: error && faultOf(error),
      },
      metadata: records[0]?.metadata ?? {},
      waiting: [...next, ...waiting.filter(({ id }) => !taken.has(id))].map((turn) => ({
        id: turn.id,
        input: fieldsToJson(turn.input),
      })),
      rows: rows.slice(0, PAGE),
      runCount: rows.length,
      tokens: sumOf(rows.map(({ tokens }) => tokens)),
    };
  }

  private async tokensOf({ runId, token, length }: RunRecord): Promise<Tokens | undefined> {
    const known = this.spent.get(token);
    if (known?.length === length) return known.tokens;
    const { source, repository } = this.project;
    const tokens = await readRun(source.store, runId)
      .then(async (run) => tokenUsageOf(run, await summariesIn(repository, run)).total)
      .catch((error: GraphError) => {
        // A damaged run says so on its own page.
        if (error.code === "STORE_FAILED") throw error;
        return undefined;
      });
    this.spent.set(token, { length, tokens });
    return tokens;
  }
}
