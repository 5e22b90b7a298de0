import { existsSync, statSync } from "node:fs";
import { resolve } from "node:path";
import { planOf, type Graph } from "../../api/graph.js";
import { GraphError } from "../../shared/graph-error.js";
import type { Values } from "../../shared/plain.js";
import { quote } from "../../shared/wording.js";
import type { StateDefinition } from "../../state/define-state.js";
import { freshImport } from "./fresh-import.js";

export type AnyState = StateDefinition<Values, unknown>;

export interface UserModule {
  readonly graph: Graph<AnyState, unknown, unknown>;
  readonly context: unknown;
  /** The graph's earlier versions. */
  readonly previous: readonly UserModule["graph"][] | undefined;
  /** How a test imports the graph: what stands between `import` and `from`, and the expression. */
  readonly binding: readonly [clause: string, graph: string];
}

/** Changes whenever the file does. */
export function stampOf(file: string): string {
  const stats = statSync(file, { throwIfNoEntry: false });
  return `${stats?.mtimeMs} ${stats?.size}`;
}

/** Loads a module afresh. Whether or not it loads, `stamps` gets the files that were read. */
export async function loadModule(path: string, stamps: Map<string, string>): Promise<UserModule> {
  const filename = resolve(path);
  stamps.set(filename, stampOf(filename));
  if (!existsSync(filename)) throw invalid(`There is no file ${quote(path)}. Check the path.`);

  const note = (file: string) => void stamps.set(file, stampOf(file));
  const exports = (await freshImport(filename, note)) as Values;

  const main = Object.hasOwn(exports, "default") ? (exports.default as Values) : undefined;
  const candidates = [
    { graph: main, context: exports.context, binding: ["graph", "graph"] },
    { graph: main?.graph, context: main?.context, binding: ["app", "app.graph"] },
    { graph: exports.graph, context: exports.context, binding: ["{ graph }", "graph"] },
  ] as const;
  const found = candidates.find(({ graph }) => isGraph(graph));
  if (found) return { ...found, previous: main?.previous ?? exports.previous } as UserModule;
  throw invalid(
    `${quote(path)} exports no graph. Make the result of build() its default export, or { graph, context }.`,
  );
}

function isGraph(value: unknown): boolean {
  try {
    return Boolean(planOf(value));
  } catch {
    return false;
  }
}

const invalid = (message: string) => new GraphError("INVALID_GRAPH", message);
