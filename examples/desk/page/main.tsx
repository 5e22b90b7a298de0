import { StrictMode } from "react";
import { createRoot } from "react-dom/client";
import { Desk } from "./desk.js";

// Each ticket is a thread, and the address names it. So a reload or a second tab shows the same one.
let threadId = new URLSearchParams(location.search).get("id") ?? "";
if (!/^ticket-[0-9a-f]{24}$/.test(threadId)) {
  const bytes = crypto.getRandomValues(new Uint8Array(12));
  threadId = `ticket-${Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("")}`;
  history.replaceState(null, "", `?id=${threadId}`);
}

createRoot(document.getElementById("page")!).render(
  <StrictMode>
    <Desk threadId={threadId} />
  </StrictMode>,
);
