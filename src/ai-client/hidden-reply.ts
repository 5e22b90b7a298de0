// A hidden tab gives up the response of a long reply, and loads the reply anew when there is a reason to.
import {
  NEVER,
  catchError,
  filter,
  firstValueFrom,
  fromEvent,
  merge,
  of,
  switchMap,
  timer,
  type Observable,
} from "rxjs";
import { isHidden$ } from "../client/hidden-tab.js";
import type { RemoteProgress } from "../client/wire/protocol.js";

/** Most replies end within this, and so in one piece. */
const GRACE = 10_000;

export const longHidden$: Observable<unknown> = isHidden$.pipe(
  switchMap((isHidden) => (isHidden ? timer(GRACE) : NEVER)),
);

/** A response stays open through a sleep or a wait for a notice. */
const endsResponse = ({ status, interrupts }: RemoteProgress): boolean =>
  status === "paused" ? interrupts.length > 0 : status !== "queued" && status !== "running";

/** Resolves when the tab is seen again, the reply is whole, or the chat has let go of it. */
export async function untilNeeded(progress$: Observable<RemoteProgress>, signal: AbortSignal) {
  if (signal.aborted) return;
  const seen$ = isHidden$.pipe(filter((isHidden) => !isHidden));
  // The replay then meets the same refusal, and gives it to the chat.
  const whole$ = progress$.pipe(
    filter(endsResponse),
    catchError(() => of(undefined)),
  );
  await firstValueFrom(merge(seen$, fromEvent(signal, "abort"), whole$));
}
