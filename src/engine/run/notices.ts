import type { Observable, Observer, Subscription } from "rxjs";
import { GraphError } from "../../shared/graph-error.js";
import { aName } from "../../shared/options.js";
import { messageOf, sketch } from "../../shared/wording.js";
import { MAX_UNREAD_NOTICES } from "../model/inbox.js";
import type { Runtime } from "../model/runtime.js";
import type { Notice } from "../model/wait.js";

/** Fills a run's inbox from its `notices` option. */
export function receiveNotices(
  run: Runtime,
  notices$: Observable<Notice>,
  ended$: Observer<true>,
): Subscription {
  const refuse = (why: string, details?: { cause: unknown }) =>
    run.fail(new GraphError("INVALID_OPTION", `The notices option ${why}`, details));
  return notices$.subscribe({
    next(notice) {
      if (!aName.accepts(notice?.name)) refuse(`gave ${sketch(notice)}. Give { name, value }.`);
      else if (run.inbox.unread < MAX_UNREAD_NOTICES) run.inbox.notify(notice);
      else {
        const message = `The run has ${MAX_UNREAD_NOTICES} notices that no step has taken. Filter the notices option.`;
        run.fail(new GraphError("LIMIT_EXCEEDED", message));
      }
    },
    error: (cause) => refuse(`failed: ${messageOf(cause)}`, { cause }),
    complete() {
      ended$.next(true);
      ended$.complete();
    },
  });
}
