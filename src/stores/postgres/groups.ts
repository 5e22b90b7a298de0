import { nextTick } from "node:process";
import { setImmediate } from "node:timers";
import { codeOf } from "../../durable/store/store-failure.js";

/** A group holds a lock for each member, and the server has room for only so many. */
const MOST_MEMBERS = 100;
/** A group of this size is sent at once, without waiting for the end of the event loop's turn. */
const ENOUGH_MEMBERS = 16;

/** The SQLSTATE classes of a failing server or connection, and of timeouts. */
const OUTAGE = /^(08|53|55|57|58)/;

/** Whether the server refused a statement for what was in it, and so has stored nothing of it. */
const wasRefused = (error: unknown): boolean =>
  (error as { severity?: unknown })?.severity !== undefined && !OUTAGE.test(codeOf(error));

interface Member<Item, Result> {
  readonly item: Item;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/**
 * Lets the calls of one turn of the event loop share a round trip. `send` gives a result for each
 * item, in order. If the server refuses a group, each item is sent by itself, so only a bad one fails.
 */
export function inGroups<Item, Result>(
  send: (items: readonly Item[]) => Promise<readonly Result[]>,
): (item: Item) => Promise<Result> {
  let waiting: Member<Item, Result>[] = [];
  let underWay = 0;

  async function sendGroup(members: readonly Member<Item, Result>[]): Promise<void> {
    underWay++;
    try {
      const results = await send(members.map(({ item }) => item));
      members.forEach((member, place) => member.resolve(results[place]!));
    } catch (error) {
      const oneMayBeBad = members.length > 1 && wasRefused(error);
      for (const member of members) {
        if (oneMayBeBad) void sendGroup([member]);
        else member.reject(error);
      }
    }
    underWay--;
  }

  function sendWaiting(): void {
    const members = waiting;
    waiting = [];
    // With two groups, this process works on one reply while the server works on the other.
    const fewestGroups = underWay === 0 && members.length >= 2 * ENOUGH_MEMBERS ? 2 : 1;
    const groups = Math.max(fewestGroups, Math.ceil(members.length / MOST_MEMBERS));
    const size = Math.ceil(members.length / groups);
    for (let from = 0; from < members.length; from += size) {
      void sendGroup(members.slice(from, from + size));
    }
  }

  return (item) =>
    new Promise((resolve, reject) => {
      waiting.push({ item, resolve, reject });
      if (waiting.length === 1) setImmediate(sendWaiting);
      if (waiting.length === ENOUGH_MEMBERS) nextTick(sendWaiting);
    });
}
