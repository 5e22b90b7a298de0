// What `serve` needs of a `durable()` beyond its public methods.
import type { GraphError } from "../shared/graph-error.js";
import type { FieldKind } from "../state/field.js";
import type { MessageEdit } from "../state/message-edits.js";
import { parseDelta } from "../state/write.js";
import { endQuestions, type Declines } from "./calls/end-questions.js";
import type { InterruptEntry, StoredWrite } from "./format/entries.js";
import { hasEnded } from "./lifecycle/decide.js";
import type { TurnOptions } from "./option-types.js";
import type { Runs } from "./runs.js";
import { send } from "./thread.js";
import { pointBefore, writesOfInput } from "./threads/rewind-point.js";

/** A registered symbol, under which `durable()` gives its `Serving`. */
export const SERVING = Symbol.for("rxfabric.serving");

/** How many runs `sendAgain` reads at most. */
export const RECENT_TURNS = 100;

type Asked = Pick<InterruptEntry, "key" | "value">;

export interface Serving {
  readonly fields: ReadonlyMap<string, FieldKind>;
  /** The `onError` of `durable()`. */
  report(error: GraphError): void;
  /**
   * The questions, by id, that one of a thread's runs has asked. By default that run is
   * the one that holds the thread, or else its last. Another thread's run has asked none.
   */
  questions(threadId: string, runId?: string): Promise<Map<string, Asked>>;
  /** If this turn still waits, it ends the holder's calls for a client, and the approvals that `declines` picks. */
  endQuestions(threadId: string, turnId: string, declines: Declines): Promise<void>;
  /**
   * Sends a turn that starts from the state before the newest of the thread's recent runs whose whole
   * input was this message in `messages`. Going back and sending are one write. Nothing if there is
   * no such run.
   */
  sendAgain(
    threadId: string,
    messageId: string,
    input: unknown,
    options: TurnOptions,
  ): Promise<string | undefined>;
  /** What a field's schema makes of an update. Nothing if it refuses it, or for a `replace`. */
  checked(field: string, update: unknown): unknown;
  /** False for a run that is unknown. */
  hasEnded(runId: string): Promise<boolean>;
  /** A stored file of the thread or its runs, whichever field holds it. */
  readFile(threadId: string, hash: string): Promise<Uint8Array | undefined>;
}

export function servingOf(runs: Runs): Serving {
  const { plan, repository, report } = runs.host;
  const { store } = repository;
  const { client } = runs;

  return {
    fields: new Map(plan.shape.slots.map(({ name, rules }) => [name, rules.kind])),
    report,
    async questions(threadId, named) {
      await client.callOrder.afterThread(threadId);
      const record =
        named === undefined
          ? ((await client.presentTurn(threadId)) ?? (await repository.lastRunOf(threadId)))
          : await store.get(named).then((turn) => turn && repository.takerOf(turn));
      const asked = new Map<string, Asked>();
      if (record?.threadId !== threadId) return asked;
      for await (const page of repository.pages(record)) {
        for (const entry of page) if (entry.type === "interrupt") asked.set(entry.id, entry);
      }
      return asked;
    },
    endQuestions: (threadId, turnId, declines) => endQuestions(runs, threadId, turnId, declines),
    async sendAgain(threadId, messageId, input, options) {
      await client.callOrder.afterThread(threadId);
      for (const record of await store.list({ threadId, order: "newest", limit: RECENT_TURNS })) {
        const run = await repository.read(record);
        if (soleMessageOf(await writesOfInput(runs.host, run)) !== messageId) continue;
        // In line behind other turns, it would take back what they are still to write.
        const ifBusy = options.ifBusy === "switch" ? "switch" : "reject";
        return send(
          runs,
          threadId,
          input,
          { ...options, ifBusy },
          await pointBefore(runs.host, run),
        );
      }
      return undefined;
    },
    readFile: (threadId, hash) => store.readFile({ threadId }, hash),
    checked(field, update) {
      const author = { node: null, newId: () => "unused" };
      try {
        const [write] = parseDelta(plan.shape, { [field]: update }, author, plan.shape.start);
        return write?.kind === "update" ? write.value : undefined;
      } catch {
        return undefined;
      }
    },
    async hasEnded(runId) {
      const record = await store.get(runId);
      return record !== undefined && hasEnded(record);
    },
  };
}

/** The id of the user's message that a run's input added, if it wrote nothing else. */
function soleMessageOf([write, ...otherWrites]: readonly StoredWrite[]): string | undefined {
  if (write?.name !== "messages" || write.kind !== "update" || otherWrites.length > 0) return;
  const [edit, ...otherEdits] = write.value as readonly MessageEdit[];
  const message = edit && "message" in edit && otherEdits.length === 0 ? edit.message : undefined;
  return message?.role === "user" ? message.msg_id : undefined;
}
