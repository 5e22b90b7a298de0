import type * as ai from "ai";
import { raise } from "../engine/index.js";
import { GraphError } from "../shared/graph-error.js";
import { messageOf } from "../shared/wording.js";
import { jsonText } from "./storable.js";

export type Sdk = typeof ai;

const INSTALL =
  "Install it with: npm install ai@6 (or ai@7), and a provider made for that version.";

let loading: Promise<Sdk> | undefined;

/** The AI SDK. It is an optional peer, so it is loaded here, where its absence can be explained. */
export const loadSdk = (): Promise<Sdk> =>
  (loading ??= load()).catch((error: GraphError) => {
    // A run marks its error with its own id and state, so each gets a new one.
    throw missing(error.message, error.cause);
  });

async function load(): Promise<Sdk> {
  const sdk = await import("ai").catch((cause: unknown) => {
    throw missing(
      `rxfabric/agent cannot load the package ai (${messageOf(cause)}). ${INSTALL}`,
      cause,
    );
  });
  // The package does not tell its version. This export came with 6.
  if ("ToolLoopAgent" in sdk) return sdk;
  throw missing(
    `rxfabric/agent needs version 6 or 7 of the package ai, but found an older one. ${INSTALL}`,
  );
}

/** The SDK's complaint about a provider of another major version names no remedy. */
export function explainMismatch(error: unknown): unknown {
  if ((error as Error | undefined)?.name !== "AI_UnsupportedModelVersionError") return error;
  const { provider, version } = error as { provider: string; version: string };
  const message =
    `The model of ${provider} follows the specification ${version}, which the installed package ai ` +
    "does not know. Install ai@6 for a v3 model, or ai@7 for a v4 model.";
  return missing(message, error);
}

const missing = (message: string, cause?: unknown) =>
  raise(new GraphError("MISSING_PACKAGE", message, { cause }));

/** The words in which the SDK's own loop tells a model of an error. */
export function errorText(sdk: Sdk, error: unknown): string {
  // `ai` 7, which brought this export, puts the error's name before its message.
  if (error instanceof Error) return "toolSearch" in sdk ? String(error) : error.message;
  if (typeof error === "string") return error;
  return error == null ? "unknown error" : (jsonText(error) ?? messageOf(error));
}
