import type { Client } from "../client/client.js";
import type { Executor } from "../executor/executor.js";
import type { Host } from "../read/host.js";

/** What a call needs of its `durable()`. */
export interface Process {
  readonly host: Host;
  readonly client: Client;
  readonly executor: Executor;
}
