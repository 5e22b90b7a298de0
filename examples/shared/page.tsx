// What the examples' pages have in common.
import { Component, StrictMode, useState, type ReactNode } from "react";
import { createRoot } from "react-dom/client";
import type { RemoteProgress } from "rxfabric/client";

export const randomId = (): string =>
  Array.from(crypto.getRandomValues(new Uint8Array(12)), (byte) =>
    byte.toString(16).padStart(2, "0"),
  ).join("");

/** The thread that the address names, or else a new one. So a reload or a second tab shows the same. */
export function idInAddress(prefix: string): string {
  const given = new URLSearchParams(location.search).get("id") ?? "";
  if (new RegExp(`^${prefix}-[0-9a-f]{24}$`).test(given)) return given;
  const id = `${prefix}-${randomId()}`;
  history.replaceState(null, "", `?id=${id}`);
  return id;
}

export const isOpen = (progress: Pick<RemoteProgress, "status"> | undefined): boolean =>
  ["queued", "running", "paused"].includes(progress?.status ?? "");

const WORDS: Record<string, string> = {
  REQUEST_FAILED: "We cannot be reached just now. Please try again in a moment.",
  FORBIDDEN: "This link does not allow that.",
  INVALID_REQUEST: "We cannot take that. Please check what you wrote.",
  INVALID_UPDATE: "We cannot take that. Please check what you wrote.",
  LIMIT_EXCEEDED: "That is more than we can take at once. Please wait a moment.",
  UNKNOWN_INTERRUPT: "That has been settled already.",
  RUN_ENDED: "That has been settled already.",
};

/** An error's message is for developers. A page goes by its code. */
export const inPlainWords = (error: unknown): string =>
  WORDS[Object(error).code] ?? "Something went wrong on our side. Please try again.";

/** `act` follows a request: whether it is under way, and what to tell the user if it fails. */
export function useRequests() {
  const [problem, setProblem] = useState("");
  const [underWay, setUnderWay] = useState(0);
  function act(request: Promise<unknown>) {
    setProblem("");
    setUnderWay((count) => count + 1);
    request
      .catch((error: unknown) => setProblem(inPlainWords(error)))
      .finally(() => setUnderWay((count) => count - 1));
  }
  return { act, problem, isBusy: underWay > 0 };
}

/** `useProgress` throws if its stream is refused for good. */
class Boundary extends Component<{ children: ReactNode }, { problem?: string }> {
  override state: { problem?: string } = {};
  static getDerivedStateFromError = (error: unknown) => ({ problem: inPlainWords(error) });
  override render = () =>
    this.state.problem ? <p role="alert">{this.state.problem}</p> : this.props.children;
}

/** After a click the page changes, so a double click's second half would land on whatever came next. */
function ignoreSecondClick(event: MouseEvent) {
  if (event.detail < 2 || !(event.target as Element).closest("button, a")) return;
  event.preventDefault();
  event.stopPropagation();
}

export function show(page: ReactNode): void {
  addEventListener("click", ignoreSecondClick, { capture: true });
  createRoot(document.getElementById("page")!).render(
    <StrictMode>
      <Boundary>{page}</Boundary>
    </StrictMode>,
  );
}
