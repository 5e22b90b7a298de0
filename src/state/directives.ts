import type { MessagePlace } from "./message-place.js";

/** A registered symbol, so that the ESM and CommonJS builds know each other's directives. */
const DIRECTIVE = Symbol.for("rxfabric.directive");

/** A write that says more than a value can. Parsed JSON can never pass for one. */
abstract class Directive {
  abstract readonly directive: string;

  protected get [DIRECTIVE](): true {
    return true;
  }
}

/** The write that `replace` makes. */
export class Replace<Value> extends Directive {
  readonly directive = "replace";

  constructor(readonly value: Value) {
    super();
  }
}

/** A write that was parsed when it was first made, so that no transform of its schema runs twice. */
export class ParsedWrite extends Directive {
  readonly directive = "parsed";

  constructor(
    readonly kind: "update" | "replace",
    readonly value: unknown,
  ) {
    super();
  }
}

/** The write that `removeMessages` makes. */
export class RemoveMessages extends Directive {
  readonly directive = "removeMessages";

  constructor(readonly ids: readonly string[]) {
    super();
  }
}

/** The write that `extendMessage` makes. */
export class ExtendMessage extends Directive {
  readonly directive = "extendMessage";
  readonly place?: MessagePlace;

  constructor(
    readonly id: string,
    readonly text: string,
    place?: MessagePlace,
  ) {
    super();
    if (place) this.place = place;
  }
}

type AnyDirective = Replace<unknown> | RemoveMessages | ExtendMessage;

export const isDirective = (value: unknown): value is AnyDirective =>
  typeof value === "object" && value !== null && DIRECTIVE in value;

/**
 * Sets a field without going through its reducer: to trim it, clear it or make it `undefined`.
 *
 * @example
 * const forget = () => ({ log: replace([]) });
 */
export const replace = <const Value>(value: Value): Replace<Value> => new Replace(value);

/**
 * Removes the messages with these ids. An id that is not there is passed over.
 *
 * @example
 * const dropFirst = (state) => ({ messages: removeMessages([state.messages[0].msg_id]) });
 */
export const removeMessages = (ids: string | readonly string[]): RemoveMessages =>
  new RemoveMessages(typeof ids === "string" ? [ids] : ids);

/**
 * Adds text to a message, or starts an assistant message if the id is new.
 *
 * @example
 * const answer = (_, ctx) => tokens$.pipe(map((token) => ({ messages: extendMessage(ctx.id, token) })));
 */
export const extendMessage = (id: string, text: string): ExtendMessage =>
  new ExtendMessage(id, text);
