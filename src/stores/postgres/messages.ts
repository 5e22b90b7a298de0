import { createHash } from "node:crypto";
import { clearTimeout, setTimeout } from "node:timers";
import { Connection } from "./connection.js";
import { payloadReader, toPayloads, type Message } from "./payloads.js";
import type { Database } from "./pool.js";

type Listener = (text: string | undefined) => void;

/** Milliseconds before a reconnect. They double with each failure in a row. */
const FIRST_DELAY = 50;
const LONGEST_DELAY = 2_000;

/** The schema is part of it, since a copy of a store has the same secret. */
export const channelOf = (schema: string, secret: string): string =>
  `rxfabric_${createHash("sha256").update(`${schema}\0${secret}`).digest("hex").slice(0, 32)}`;

/**
 * A store's `publish` and `listen`. All topics share one channel. A transaction that notifies takes
 * a lock on the whole server, so no commit does, and what comes during a send goes with the next.
 */
export class PostgresMessages {
  private readonly listeners = new Map<string, Set<Listener>>();
  private connection: Connection | undefined;
  private wantsToListen = false;
  private isListening = false;
  private isClosed = false;
  private delay = FIRST_DELAY;
  private reconnectTimer: NodeJS.Timeout | undefined;
  /** The messages that wait for the send under way. */
  private batch: Message[] | undefined;
  private lastSend: Promise<void> = Promise.resolve();

  constructor(
    private readonly database: Database,
    private readonly channel: string,
  ) {}

  publish(topic: string, text: string): Promise<void> {
    if (this.isClosed) return Promise.resolve();
    if (!this.batch) {
      this.batch = [];
      this.lastSend = this.lastSend.then(() => this.sendBatch()).catch(() => {});
    }
    this.batch.push([topic, text]);
    return this.lastSend;
  }

  listen(topic: string, given: Listener): () => void {
    if (this.isClosed) return () => {};
    const listeners = this.listeners.get(topic) ?? new Set();
    const listener: Listener = (text) => {
      try {
        if (listeners.has(listener)) given(text);
      } catch {
        // It would otherwise surface in pg's socket handler, and end the process.
      }
    };
    this.listeners.set(topic, listeners);
    listeners.add(listener);

    if (this.isListening) listener(undefined);
    if (!this.wantsToListen) {
      this.wantsToListen = true;
      if (this.connection) this.connection.listen();
      else this.connect();
    }
    return () => {
      if (listeners.delete(listener) && listeners.size === 0) this.listeners.delete(topic);
    };
  }

  /** Sends what was published before it. */
  async close(): Promise<void> {
    this.isClosed = true;
    this.wantsToListen = false;
    this.listeners.clear();
    await this.lastSend;
    await this.connection?.end();
    clearTimeout(this.reconnectTimer);
  }

  private async sendBatch(): Promise<void> {
    const batch = this.batch!;
    this.batch = undefined;
    this.connect();
    await this.connection?.notify(toPayloads(batch));
  }

  private connect(): void {
    if (this.connection || this.reconnectTimer || !this.database.newClient) return;
    const read = payloadReader();
    const since = Date.now();
    this.connection = new Connection(this.database, this.channel, {
      onPayload: (payload) => this.deliver(read(payload)),
      onEnd: () => this.reconnectLater(Date.now() - since),
    });
    if (this.wantsToListen) this.connection.listen();
  }

  private reconnectLater(lifetime: number): void {
    this.connection = undefined;
    this.isListening = false;
    if (lifetime > LONGEST_DELAY) this.delay = FIRST_DELAY;
    this.reconnectTimer = setTimeout(() => {
      this.reconnectTimer = undefined;
      if (this.wantsToListen) this.connect();
    }, this.delay).unref();
    this.delay = Math.min(this.delay * 2, LONGEST_DELAY);
  }

  private deliver(batch: readonly Message[]): void {
    if (!this.isListening) {
      this.isListening = true;
      const everyListener = [...this.listeners.values()].flatMap((listeners) => [...listeners]);
      for (const listener of everyListener) listener(undefined);
    }
    for (const [topic, text] of batch) {
      for (const listener of [...(this.listeners.get(topic) ?? [])]) listener(text);
    }
  }
}
