import type {
  BackendFactory,
  ConnectionOptions,
  KeyPrefixOptions,
  RedisQueueBackend,
} from "bullmq";

/** Makes what a BullMQ `Queue` or `Worker` speaks to its server through. */
export type OpenBackend = BackendFactory<RedisQueueBackend>;

/** What is used here of a user's own ioredis client. */
interface Client {
  readonly isCluster?: boolean;
  readonly status?: string;
  readonly options?: { lazyConnect?: boolean };
  connect(): Promise<unknown>;
}

/** BullMQ would let an `undefined` take the place of its default. */
export const withoutUndefined = <Options extends object>(options: Options | undefined): Options =>
  Object.fromEntries(
    Object.entries(options ?? {}).filter(([, value]) => value !== undefined),
  ) as Options;

/** BullMQ's default backend, set up so that it works with `lazyConnect` and on Redis Cluster. */
export function openBackend(bullmq: typeof import("bullmq")): OpenBackend {
  const open = bullmq.getDefaultBackendFactory<RedisQueueBackend>();
  // BullMQ waits for a client that is connecting, but gives a lazy one a single try.
  return (name, options, role) => {
    if (!bullmq.isRedisInstance(options.connection)) {
      return open(name, { ...options, connection: eager(options.connection) }, role);
    }
    const client = options.connection as Client;
    const { prefix = "bull" } = options as KeyPrefixOptions;
    const settings = client.isCluster ? { ...options, prefix: withHashTag(prefix, name) } : options;
    const openClient = client.options?.lazyConnect ? connectingBackend(bullmq) : open;
    return openClient(name, settings, role);
  };
}

const eager = (connection: ConnectionOptions): ConnectionOptions =>
  "lazyConnect" in connection ? { ...connection, lazyConnect: false } : connection;

/** A backend that connects a lazy client, and the copies that BullMQ makes of it. */
function connectingBackend(bullmq: typeof import("bullmq")): OpenBackend {
  class Connection extends bullmq.RedisConnection {
    constructor(...args: ConstructorParameters<typeof bullmq.RedisConnection>) {
      const client = args[0] as Client;
      // It goes on trying, and tells of each failure by an event.
      if (client.status === "wait") client.connect().catch(() => {});
      super(...args);
    }
  }
  return bullmq.createRedisBackendFactory({ Connection });
}

/** A cluster keeps keys together only if they share a hash tag: the text in their first braces. */
function withHashTag(prefix: string, queue: string): string {
  const hasTag = /^[^{]*\{[^}]+\}/.test(`${prefix}:${queue}`);
  return hasTag ? prefix : `${prefix}:{${encodeURIComponent(queue)}}`;
}
