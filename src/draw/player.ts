import { FINDING } from "./player/finding.js";
import { TIME } from "./player/time.js";
import { VALUES } from "./player/values.js";
import { WINDOW } from "./player/window.js";
import { ZOOM } from "./player/zoom.js";

/**
 * The script of a run's page. It is kept as text because a user's bundler may rewrite a function to
 * lean on helpers that the page would lack. It reads what run-record.ts and value-table.ts record.
 */
export const PLAYER = `
const byId = (id) => document.getElementById(id);
const { stops, steps, changes, values } = JSON.parse(byId("run").textContent);
${VALUES}
${WINDOW}
${ZOOM}
${TIME}
${FINDING}
`;
