import { defer, map, takeWhile, type Observable } from "rxjs";
import type { Frame } from "../conversation/conversation.js";
import { opensTurn } from "../conversation/messages.js";

/**
 * The frames of the reply to one message: `askedId`, or else the latest. That reply ends where
 * another message joins its run, since a stream fills only one message of the chat.
 */
export const oneReply$ = (frames$: Observable<Frame>, askedId?: string): Observable<Frame> =>
  defer(() => {
    let earlier: ReadonlySet<string> | undefined;
    return frames$.pipe(
      map((frame): Frame => {
        const { messages } = frame;
        earlier ??= upTo(frame, askedId);
        const last = messages.findLast(opensTurn);
        if (!last || earlier.has(last.msg_id)) return frame;
        const next = messages.findIndex((one) => opensTurn(one) && !earlier!.has(one.msg_id));
        // A question or a failure is the later reply's.
        return { ...frame, messages: messages.slice(0, next), status: "done", isLast: true };
      }),
      takeWhile(({ isLast }) => !isLast, true),
    );
  });

/** The ids of the user's messages up to `askedId`, or else of all. */
function upTo({ messages }: Frame, askedId: string | undefined): Set<string> {
  const ids = messages.filter(opensTurn).map(({ msg_id }) => msg_id);
  const at = askedId === undefined ? -1 : ids.indexOf(askedId);
  return new Set(at < 0 ? ids : ids.slice(0, at + 1));
}
