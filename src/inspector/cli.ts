#!/usr/bin/env node
import { parseArgs } from "node:util";
import { messageOf, quote } from "../shared/wording.js";
import { check } from "./check.js";
import { sortFiles } from "./files.js";
import { startInspector } from "./server/inspector.js";

const HELP = `Usage: rxfabric inspect [module] [graph.json] [recording...] [options]
       rxfabric check <module> [graph.json] --store <where> [options]

inspect opens a local page on which to see, answer, fork and replay runs.
check prints each unfinished run that the module's graphs could not go on with,
and exits with 1 if there is any. It runs no node and writes nothing.

  module            A JavaScript or TypeScript file whose default export is a graph,
                    or { graph, context, previous }. inspect reloads it when it changes.
  graph.json        A graph as JSON. The module then exports its registry.
  recording         A file that holds what encodeRecording() gave.
  --store <where>   A SQLite file or a postgres:// URL. Without a module it is only
                    read. Without a store, runs are kept in memory.
  --schema <name>   The Postgres schema that holds the store.
  --port <number>   For inspect: the port on 127.0.0.1. A free one by default.
  --queue <name>    For check: a queue, whose runs are checked too.
  -h, --help        Shows this text.`;

const OPTIONS = {
  store: { type: "string" },
  schema: { type: "string" },
  port: { type: "string" },
  queue: { type: "string" },
  help: { type: "boolean", short: "h" },
} as const;

function readArguments() {
  const { values, positionals } = parseArgs({ options: OPTIONS, allowPositionals: true });
  const { help, store, schema, queue, port = "0" } = values;
  const [command, ...files] = positionals;
  if (help || command === undefined) return undefined;
  if (command !== "inspect" && command !== "check")
    throw new Error(`There is no command ${quote(command)}.`);
  const { module, json, recordings } = sortFiles(files);
  const stray = command === "check" ? "port" : "queue";
  if (values[stray] !== undefined) throw new Error(`${command} takes no --${stray}.`);
  if (command === "check") {
    if (!module || !store) throw new Error("Give check a module and a --store.");
    if (recordings.length > 0) throw new Error("check takes no recording.");
    return { command, module, json, store, schema, queue } as const;
  }
  if (files.length === 0 && !store) throw new Error("Give a module, a --store, or a recording.");
  if (!/^\d+$/.test(port) || Number(port) > 65_535) {
    throw new Error(`--port takes a number up to 65535, not ${quote(port)}.`);
  }
  return { command, module, json, recordings, store, schema, port: Number(port) } as const;
}

function quit(message: string, code: number): never {
  if (code === 0) console.log(message);
  else console.error(message);
  process.exit(code);
}

let settings;
try {
  settings = readArguments() ?? quit(HELP, 0);
} catch (error) {
  quit(`${messageOf(error)}\n\n${HELP}`, 2);
}

if (settings.command === "check") {
  // 1 says that a run cannot go on, so a check that could not be made exits with 2.
  const isFit = await check(settings).catch((error) => quit(messageOf(error), 2));
  // The module may have left something open. A pipe must take all that was printed first.
  await new Promise((resolve) => process.stdout.write("", resolve));
  process.exit(isFit ? 0 : 1);
}

// A stray error or rejection in the user's module should not take the runs in memory with it.
process.on("uncaughtException", (error) => console.error(error));

const inspector = await startInspector(settings).catch((error) => quit(messageOf(error), 1));
console.log(`The inspector is at ${inspector.url}`);

// A second signal finds no listener, and ends the process at once.
for (const signal of ["SIGINT", "SIGTERM"]) {
  process.once(signal, () => void inspector.close().finally(() => process.exit()));
}
