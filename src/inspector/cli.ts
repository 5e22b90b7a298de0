#!/usr/bin/env node
import { parseArgs } from "node:util";
import { messageOf, quote } from "../shared/wording.js";
import { startInspector } from "./server/inspector.js";

const HELP = `Usage: rxfabric inspect [module] [options]

Opens a local page on which to see, answer, fork and replay runs.

  module            A JavaScript or TypeScript file whose default export is a graph,
                    or { graph, context }. It is loaded again when it changes.
  --store <where>   A SQLite file or a postgres:// URL. Without a module it is only
                    read. Without a store, runs are kept in memory.
  --schema <name>   The Postgres schema that holds the store.
  --port <number>   The port on 127.0.0.1. A free one by default.
  -h, --help        Shows this text.`;

const OPTIONS = {
  store: { type: "string" },
  schema: { type: "string" },
  port: { type: "string", default: "0" },
  help: { type: "boolean", short: "h" },
} as const;

function readArguments() {
  const { values, positionals } = parseArgs({ options: OPTIONS, allowPositionals: true });
  const { help, store, schema, port } = values;
  const [command, module, extra] = positionals;
  if (help || command === undefined) return undefined;
  if (command !== "inspect") throw new Error(`There is no command ${quote(command)}.`);
  if (extra !== undefined) throw new Error(`Give one module. ${quote(extra)} is a second.`);
  if (!module && !store) throw new Error("Give a module, a --store, or both.");
  if (!/^\d+$/.test(port) || Number(port) > 65_535) {
    throw new Error(`--port takes a number up to 65535, not ${quote(port)}.`);
  }
  return { module, store, schema, port: Number(port) };
}

function quit(message: string, code: number): never {
  (code === 0 ? console.log : console.error)(message);
  process.exit(code);
}

let settings;
try {
  settings = readArguments() ?? quit(HELP, 0);
} catch (error) {
  quit(`${messageOf(error)}\n\n${HELP}`, 2);
}

// A stray error or rejection in the user's module should not take the runs in memory with it.
process.on("uncaughtException", (error) => console.error(error));

const inspector = await startInspector(settings).catch((error) => quit(messageOf(error), 1));
console.log(`The inspector is at ${inspector.url}`);

// A second signal finds no listener, and ends the process at once.
for (const signal of ["SIGINT", "SIGTERM"]) {
  process.once(signal, () => void inspector.close().finally(() => process.exit()));
}
