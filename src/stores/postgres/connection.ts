import type { Client } from "pg";
import type { Database } from "./pool.js";
import { identifier } from "./script.js";

/** A listening connection is silent, so only TCP's probes tell that it has died. */
const SETTINGS = {
  connectionTimeoutMillis: 10_000,
  query_timeout: 10_000,
  keepAlive: true,
  keepAliveInitialDelayMillis: 15_000,
};

const SELECT_BACKEND = "SELECT pg_backend_pid()::text AS pid";
const POOLER_CHECKS = 5;

/** What pg's types leave out. Its native client lacks these. */
interface SocketClient extends Client {
  readonly processID?: number | null;
  ref?(): void;
  unref?(): void;
}

export interface ConnectionEvents {
  onPayload(payload: string): void;
  /** Called once, when it has failed or was ended. */
  onEnd(): void;
}

/** A connection outside the pool, for NOTIFY and LISTEN. Its first failure ends it, and nothing rejects. */
export class Connection {
  private client: SocketClient | undefined;
  private lastTask: Promise<void> = Promise.resolve();
  private ending: Promise<void> | undefined;

  constructor(
    private readonly database: Database,
    private readonly channel: string,
    private readonly events: ConnectionEvents,
  ) {
    void this.enqueue(() => this.connect());
  }

  /** Sends payloads in one transaction, so listeners get all or none, with no other between them. */
  notify(payloads: readonly string[]): Promise<void> {
    return this.enqueue(async () => {
      const sql = "SELECT pg_notify($1, payload) FROM unnest($2::text[]) payload";
      // Somebody may be awaiting this, and the process must not end under them.
      this.client!.ref?.();
      await this.client!.query(sql, [this.channel, payloads]).finally(() => this.client!.unref?.());
    });
  }

  /** Listens if it can. The first payload, which may be empty, is the sign that it does. */
  listen(): void {
    void this.enqueue(async () => {
      const client = this.client!;
      const pid = await this.backend();
      // A pooler tells its client a process id of its own making.
      const isDirect = pid === String(client.processID);
      if (!isDirect && !(await this.keepsBackend(pid))) return;
      await client.query(`LISTEN ${identifier(this.channel)}`);
      if (isDirect) this.events.onPayload("");
      else await this.database.query("SELECT pg_notify($1, '')", [this.channel]);
    });
  }

  end(): Promise<void> {
    if (!this.ending) {
      this.client?.ref?.();
      this.ending = Promise.resolve(this.client?.end()).catch(() => {});
      this.events.onEnd();
    }
    return this.ending;
  }

  private async connect(): Promise<void> {
    const client: SocketClient = this.database.newClient!(SETTINGS);
    this.client = client;
    client.on("error", () => void this.end());
    client.on("notification", ({ channel, payload = "" }) => {
      if (channel === this.channel && !this.ending) this.events.onPayload(payload);
    });
    await client.connect();
    client.unref?.();
  }

  private async backend(): Promise<string> {
    return (await this.client!.query<{ pid: string }>(SELECT_BACKEND)).rows[0]!.pid;
  }

  /**
   * Whether a pooler leaves this connection one backend to itself. If not, a LISTEN would stay behind
   * on a backend that others use. Such a pooler soon gives us another backend, or gives ours away.
   */
  private async keepsBackend(pid: string): Promise<boolean> {
    for (let check = 0; check < POOLER_CHECKS; check++) {
      if ((await this.backend()) !== pid) return false;
      const [other] = await this.database.query<{ pid: string }>(SELECT_BACKEND);
      if (other!.pid === pid || (await this.backend()) !== pid) return false;
    }
    return true;
  }

  /** pg wants one query at a time. */
  private enqueue(task: () => Promise<void>): Promise<void> {
    this.lastTask = this.lastTask.then(async () => {
      if (!this.ending) await task().catch(() => void this.end());
    });
    return this.lastTask;
  }
}
