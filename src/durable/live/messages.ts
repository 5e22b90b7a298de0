// What watchers and owners in other processes say to each other.
import { decode, encode } from "../format/codec.js";
import type { Signal } from "../journal/feed.js";

/** Watchers say here, again and again, which runs they watch. All owners listen. */
export const WATCHED = "watched";

/** The owner of a run publishes its signals here, for as long as it is watched. */
export const topicOf = (runId: string): string => `live:${runId}`;

export const RENEW_EVERY = 1000;
/** A run counts as watched for this long after it was last named. */
export const INTEREST_LASTS = 5 * RENEW_EVERY;

export interface Interest {
  /** The id of the watchers' feed. An owner with the same feed reaches them without a message. */
  readonly from: string;
  readonly runIds: readonly string[];
  /** Whether a watcher lacks what is in flight. */
  readonly isNew: boolean;
}

export const encodeInterest = (interest: Interest): string => encode(interest);

export const decodeInterest = (text: string): Interest | undefined => tryToDecode(text);

/** A chunk may be anything. One that could not be stored cannot be sent either, and is left out. */
export function encodeSignal(signal: Signal): string {
  if (signal === "changed") return encode({ signal });
  const sendable = () => signal.news.filter((news) => tryToEncode(news) !== undefined);
  return tryToEncode({ signal }) ?? encode({ signal: { ...signal, news: sendable() } });
}

/** Encoded texts hold no line break. */
export const joinSignals = (texts: readonly string[]): string => texts.join("\n");

export const decodeSignals = (message: string): Signal[] =>
  message.split("\n").flatMap((text) => tryToDecode<{ signal?: Signal }>(text)?.signal ?? []);

function tryToEncode(value: object): string | undefined {
  try {
    return encode(value);
  } catch {
    return undefined;
  }
}

/** What another program, or a newer version, has published is passed over. */
function tryToDecode<T>(text: string): T | undefined {
  try {
    return decode<T>(text, () => "A message");
  } catch {
    return undefined;
  }
}
