import { StrictMode } from "react";
import { createRoot } from "react-dom/client";
import { connect } from "rxfabric/client";
import type { Shop } from "./graph.js";
import { OrderPage, type Exposed } from "./order-page.js";

// Each order is a thread, and the address names it. So a reload or a second tab shows the same one.
let threadId = new URLSearchParams(location.search).get("id") ?? "";
if (!/^order-[0-9a-f]{24}$/.test(threadId)) {
  const bytes = crypto.getRandomValues(new Uint8Array(12));
  threadId = `order-${Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("")}`;
  history.replaceState(null, "", `?id=${threadId}`);
}

const order = connect<typeof Shop, Exposed>("/api").thread(threadId);

createRoot(document.getElementById("page")!).render(
  <StrictMode>
    <OrderPage order={order} />
  </StrictMode>,
);
