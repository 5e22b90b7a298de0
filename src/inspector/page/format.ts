import type { StepRow } from "../protocol/step.js";
import type { Json, JsonObject, Labels, Tokens } from "../protocol/values.js";

const TIME = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "medium" });

export const timeText = (time: number): string => TIME.format(time);

/** A UUID by its first part. Any other id is someone's choice, and stays whole. */
export const shortId = (id: string): string =>
  /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/.test(id) ? id.slice(0, 8) : id;

export const nameOf = ({ names, tool }: StepRow): string =>
  names.join(" › ") + (tool === undefined ? "" : `: ${tool}`);

export const numberText = (count: number): string => count.toLocaleString("en");

export const tokenText = ({ input, output, cached }: Tokens): string =>
  `${numberText(input)} tokens in${cached > 0 ? ` (${numberText(cached)} cached)` : ""}, ${numberText(output)} out`;

export const labelTexts = (labels: Labels = {}): string[] =>
  Object.entries(labels).map(([key, value]) => `${key}=${shortId(value)}`);

export const isObject = (value: Json | undefined): value is JsonObject =>
  typeof value === "object" && value !== null && !Array.isArray(value);

export const isList = (value: Json | undefined): value is readonly Json[] => Array.isArray(value);

export const isMoving = (status: string | undefined): boolean =>
  status === "running" || status === "queued";
