import type { GraphError } from "../../shared/graph-error.js";
import type { RunEntry } from "../format/entries.js";
import { WritePatches } from "../format/write-patches.js";
import type { RunRecord } from "../store/store.js";
import type { RunRepository } from "./run-repository.js";

/** Reads the turns of one thread that have not begun. It reads each one's first entry once. */
export class WaitingTurns {
  /** By the turn's token. */
  private readonly headers = new Map<string, RunEntry | undefined>();

  constructor(
    private readonly repository: RunRepository,
    private readonly threadId: string,
  ) {}

  /** In the order in which they will have the thread. */
  async list(): Promise<RunRecord[]> {
    const queued = await this.repository.store.list({ threadId: this.threadId, status: "queued" });
    const turns = queued.filter(({ length }) => length === 1);
    const tokens = new Set(turns.map(({ token }) => token));
    for (const token of this.headers.keys()) if (!tokens.has(token)) this.headers.delete(token);
    return turns;
  }

  /** Nothing if the turn is gone, or is damaged. A damaged turn must not fail the run that reads it. */
  async headerOf(turn: RunRecord): Promise<RunEntry | undefined> {
    if (this.headers.has(turn.token)) return this.headers.get(turn.token);
    let header: RunEntry | undefined;
    try {
      const [first] = await this.repository.page(turn, 0, new WritePatches());
      if (first?.type === "run") header = first;
    } catch (error) {
      if ((error as GraphError).code === "STORE_FAILED") throw error;
    }
    this.headers.set(turn.token, header);
    return header;
  }
}
