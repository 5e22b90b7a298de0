import { existsSync, readFileSync, statSync } from "node:fs";
import { resolve } from "node:path";
import { loadGraph, type Registry } from "rxfabric/json";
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
  readonly binding: Binding;
}

/** How a test gets at what the module exports. A bare name is a named export, or `defaultName`. */
export interface Binding {
  readonly defaultName: string | undefined;
  /** The graph, or the registry of its JSON. */
  readonly main: string;
  readonly context: string;
  readonly previous: string;
}

/** Changes whenever the file does. */
export function stampOf(file: string): string {
  const stats = statSync(file, { throwIfNoEntry: false });
  return `${stats?.mtimeMs} ${stats?.size}`;
}

/**
 * Loads a module afresh, and with it a graph's JSON if there is one. Whether or not they load,
 * `stamps` gets the files that were read.
 */
export async function loadModule(
  path: string,
  stamps: Map<string, string>,
  json?: string,
): Promise<UserModule> {
  const note = (file: string) => stamps.set(file, stampOf(file));
  const files = json === undefined ? [path] : [path, json];
  for (const file of files) note(resolve(file));
  const missing = files.find((file) => !existsSync(file));
  if (missing !== undefined) throw invalid(`There is no file ${quote(missing)}. Check the path.`);
  const exports = (await freshImport(resolve(path), note)) as Values;

  if (json === undefined) {
    const found = find(exports, "graph", isGraph);
    if (found) return { ...found, graph: found.value } as UserModule;
    throw invalid(
      `${quote(path)} exports no graph. Make the result of build() its default export, or { graph, context }.`,
    );
  }
  const found = find(exports, "registry", (value) => "states" in Object(value));
  if (found)
    return {
      ...found,
      graph: loadGraph(readFileSync(json), found.value as Registry),
    } as UserModule;
  throw invalid(
    `${quote(path)} exports no registry for ${quote(json)}. Export { states, functions, graphs } as registry.`,
  );
}

/** The default export, a member of that, or a named export, with what is exported beside it. */
function find(exports: Values, name: string, fits: (value: unknown) => boolean) {
  const main = Object.hasOwn(exports, "default") ? (exports.default as Values) : undefined;
  const isDefault = fits(main);
  const isInApp = !isDefault && fits(main?.[name]);
  const owner = isInApp ? main! : exports;
  const value = isDefault ? main : owner[name];
  if (!fits(value)) return undefined;

  const beside = (member: string) =>
    isInApp && main![member] !== undefined
      ? { value: main![member], text: `app.${member}` }
      : { value: exports[member], text: member };
  const context = beside("context");
  const previous = beside("previous");
  const nameOfDefault = isInApp ? "app" : name;
  const binding: Binding = {
    defaultName: isDefault || isInApp ? nameOfDefault : undefined,
    main: isInApp ? `app.${name}` : name,
    context: context.text,
    previous: previous.text,
  };
  return { value, context: context.value, previous: previous.value, binding };
}

function isGraph(value: unknown): boolean {
  try {
    return Boolean(planOf(value));
  } catch {
    return false;
  }
}

const invalid = (message: string) => new GraphError("INVALID_GRAPH", message);
