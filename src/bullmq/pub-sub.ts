import type { RedisQueueBackend } from "bullmq";
import { Subject, interval, noop, share, tap } from "rxjs";
import type { Messenger } from "../durable/workers.js";

/** What is used here of an ioredis client. BullMQ's own type has no publish and subscribe. */
interface Client {
  readonly status: string;
  duplicate(options: object): Client;
  connect(): Promise<unknown>;
  disconnect(): void;
  on(event: string, listener: (...args: string[]) => void): Client;
  publish?(channel: string, text: string): Promise<unknown>;
  subscribe(channel: string): Promise<unknown>;
  unsubscribe(channel: string): Promise<unknown>;
}

interface Link {
  /** The queue's own connection. */
  readonly publisher: Client;
  /** A connection that subscribes can do nothing else, so this is one more. */
  readonly subscriber: Client;
  /** What the names of the queue's keys begin with. */
  readonly prefix: string;
}

const RECONNECT_EVERY = 1000;

/** Redis's publish and subscribe for one queue. It never fails: without Redis, messages are lost. */
export class PubSub implements Messenger {
  private readonly topics = new Map<string, Subject<string | undefined>>();
  private link: Link | undefined;
  private isConnecting = false;
  private isClosed = false;
  private readonly reconnects$ = interval(RECONNECT_EVERY).pipe(
    tap(() => this.connect()),
    share(),
  );

  constructor(private readonly backend: () => Promise<RedisQueueBackend>) {}

  listen(topic: string, listener: (text: string | undefined) => void): () => void {
    const subject = this.topics.get(topic) ?? new Subject();
    this.topics.set(topic, subject);
    const subscription = subject.subscribe(listener);
    subscription.add(this.reconnects$.subscribe());
    this.connect();
    this.subscribe(topic);
    return () => {
      subscription.unsubscribe();
      if (subject.observed) return;
      this.topics.delete(topic);
      const { link } = this;
      if (link?.subscriber.status === "ready")
        link.subscriber.unsubscribe(link.prefix + topic).catch(noop);
    };
  }

  /** Nothing is held for a Redis that is away: it would be out of date by the time that is back. */
  async publish(topic: string, text: string): Promise<void> {
    const { link } = this;
    if (link?.publisher.status === "ready")
      await link.publisher.publish!(link.prefix + topic, text).catch(noop);
  }

  /** Does nothing if it is connected, or is trying to. */
  private connect(): void {
    const hasGivenUp = !this.link || this.link.subscriber.status === "end";
    if (this.isClosed || this.isConnecting || !hasGivenUp) return;
    this.isConnecting = true;
    void this.open()
      .catch(noop)
      .then(() => (this.isConnecting = false));
  }

  close(): void {
    this.isClosed = true;
    this.link?.subscriber.disconnect();
    this.link = undefined;
  }

  private async open(): Promise<void> {
    const backend = await this.backend();
    const publisher = (await backend.client) as unknown as Client;
    if (this.isClosed || !publisher.publish) return;
    const prefix = backend.toKey("");
    const subscriber = publisher
      .duplicate({ lazyConnect: false, autoResubscribe: false })
      // The queue's own connection reports that Redis is away.
      .on("error", noop)
      .on("ready", () => this.topics.forEach((_, topic) => this.subscribe(topic)))
      .on("message", (channel, text) => this.topics.get(channel.slice(prefix.length))?.next(text));
    this.link = { publisher, subscriber, prefix };
    if (subscriber.status === "wait") subscriber.connect().catch(noop);
  }

  private subscribe(topic: string): void {
    const { link } = this;
    if (link?.subscriber.status !== "ready") return;
    link.subscriber
      .subscribe(link.prefix + topic)
      .then(() => this.topics.get(topic)?.next(undefined), noop);
  }
}
